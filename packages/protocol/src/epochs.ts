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
