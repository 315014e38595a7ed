import { ATTEMPT_EPOCHS, attemptEpoch, type Rejection, rejectionSchema } from '@rdcds/protocol';
import * as z from 'zod';
import { plainForm } from '../storage/rows.js';
import type { ExpiringTable } from '../storage/table.js';
import type { CatalogTables } from './tables.js';

const EXPIRED: Rejection = {
  code: 'EXPIRED',
  message: 'The attempt expired before it was committed. Nothing changed.',
};

const attemptSchema = z.strictObject({ until: z.number(), rejection: rejectionSchema.optional() });
const ATTEMPT_FORM = plainForm(attemptSchema);

/**
 * Tracks which attempts may still commit. One that has no row is open for `ATTEMPT_EPOCHS` after the epoch in its id.
 */
export class Attempts {
  private readonly rows: ExpiringTable<z.infer<typeof attemptSchema>>;

  constructor(tables: CatalogTables) {
    this.rows = tables.expiringTable('attempts', ATTEMPT_FORM);
  }

  /** Returns why the attempt is closed, or undefined while it is open. A closed attempt never opens again. */
  rejectionOf(attempt: string, epoch: number): Rejection | undefined {
    const row = this.rows.get(attempt);
    if (row?.rejection) return row.rejection;
    return epoch > (row?.until ?? attemptEpoch(attempt) + ATTEMPT_EPOCHS) ? EXPIRED : undefined;
  }

  /** Like `rejectionOf`, but it also rejects a command that was sent too long ago, or is dated in the future. */
  rejectionOfCommand(attempt: string, sentEpoch: number, epoch: number): Rejection | undefined {
    const untimely = Math.max(sentEpoch, attemptEpoch(attempt)) > epoch || epoch > sentEpoch + ATTEMPT_EPOCHS;
    return this.rejectionOf(attempt, epoch) ?? (untimely ? EXPIRED : undefined);
  }

  renew(attempt: string, epoch: number): Rejection | undefined {
    const rejection = this.rejectionOfCommand(attempt, epoch, epoch);
    if (!rejection) this.rows.put(attempt, { until: epoch + ATTEMPT_EPOCHS });
    return rejection;
  }

  /**
   * Closes an attempt for good, so that a delayed copy of a rejected commit cannot succeed once its conditions hold.
   */
  close(attempt: string, epoch: number, rejection: Rejection = EXPIRED): void {
    if (!this.rejectionOf(attempt, epoch))
      this.rows.put(attempt, { until: epoch + ATTEMPT_EPOCHS, rejection });
  }

  expire(epoch: number): void {
    this.rows.expire(epoch);
  }
}
