// The limits on sizes, counts and lifetimes that both sides rely on.

export const KIB = 1024;
export const MIB = 1024 * KIB;

export const MAX_BUCKET_BYTES = 63;
/** In format 1. */
export const SHORT_KEY_BYTES = 1024;
/** A bucket, a slash, and the longest key of S3. */
export const MAX_KEY_BYTES = MAX_BUCKET_BYTES + 1 + 1024;
export const MAX_ID_BYTES = 256;
export const MAX_OBJECT_BYTES = 2 ** 40;
/** Versions become parts of rows' keys, which have six bytes. A million changes a second reach it in 4 years. */
export const MAX_VERSION = 2 ** 47;
export const MAX_CONTROL_BYTES = 4 * MIB;
/** Values in a control message. One byte can make an object, so the limit on bytes is not enough. */
export const MAX_CONTROL_VALUES = 2 ** 18;
/** Calls in one request. */
export const MAX_BATCH_CALLS = 256;
export const MAX_PAGE_ENTRIES = 1000;
export const MAX_PARTS = 10_000;
/** Of one list in a record. Beyond it, the nearest are joined. */
export const MAX_CHANGED_RANGES = 64;
export const SEALING_KEY_BYTES = 32;
/** Sealed attributes travel as base64url. */
export const MAX_SEALED_CHARACTERS = 46 * KIB;
export const MAX_PART_SEALED_CHARACTERS = 2 * KIB;

// The leader ticks an epoch into the log every `epochMs`. Everything that expires counts these.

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

export function attemptEpoch(attempt: string): number {
  return Number.parseInt(attempt, 10);
}
