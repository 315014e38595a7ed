// The limits on sizes, counts and lifetimes that both sides rely on.

export const KIB = 1024;
export const MIB = 1024 * KIB;

export const MAX_BUCKET_BYTES = 63;
/** The longest key leaves room for a bucket's name, a slash, and the longest key that S3 allows. */
export const MAX_KEY_BYTES = MAX_BUCKET_BYTES + 1 + 1024;
export const MAX_ID_BYTES = 256;
export const MAX_OBJECT_BYTES = 2 ** 40;
/** A version must fit the six bytes that it gets in a row's key. A million changes a second reach this in 4 years. */
export const MAX_VERSION = 2 ** 47;
export const MAX_CONTROL_BYTES = 4 * MIB;
/** The most values in one control message. A single byte can decode to an object, so limiting bytes is not enough. */
export const MAX_CONTROL_VALUES = 2 ** 18;
/** The most calls in one request. */
export const MAX_BATCH_CALLS = 256;
export const MAX_PAGE_ENTRIES = 1000;
export const MAX_PARTS = 10_000;
/** The most byte ranges in one list of a record's `changed`. Beyond that, the nearest ranges are merged. */
export const MAX_CHANGED_RANGES = 64;
export const SEALING_KEY_BYTES = 32;
/** Sealed attributes travel as base64url. */
export const MAX_SEALED_CHARACTERS = 46 * KIB;
export const MAX_PART_SEALED_CHARACTERS = 2 * KIB;

// The leader adds a tick to the log every `epochMs`, which starts a new epoch. All lifetimes are counted in epochs.

export const DEFAULT_EPOCH_MS = 2000;

/** How long an attempt or a command stays valid without renewal. */
export const ATTEMPT_EPOCHS = 30;
/** How long a superseded version can still be read without a lease. */
export const RETENTION_EPOCHS = 3;
export const LEASE_EPOCHS = 10;
/** How long a change's id is remembered: a day at the default pace. */
export const ID_EPOCHS = 43_200;

/** An attempt's id starts with the epoch in which it began, so beginning one costs no log entry. */
export function attemptId(epoch: number, nonce: string): string {
  return `${epoch}.${nonce}`;
}

/**
 * Marks an attempt as a contribution to one vector, so that it commits as nothing else. Every node sees an attempt's id, and
 * a writer who learned it could otherwise commit the staged contribution as a vector of its own, and read that.
 */
export function contributionAttemptId(epoch: number, nonce: string, created: number): string {
  return attemptId(epoch, `${nonce}_for_${created}`);
}

/** The content id of the vector that the attempt is a contribution to, if it is marked as one. */
export function vectorOfAttempt(attempt: string): number | undefined {
  const created = /_for_(\d+)$/.exec(attempt)?.[1];
  return created === undefined ? undefined : Number(created);
}

export function attemptEpoch(attempt: string): number {
  return Number.parseInt(attempt, 10);
}
