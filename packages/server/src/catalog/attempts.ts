import { ATTEMPT_EPOCHS, attemptEpoch, type Rejection, rejectionSchema } from '@rdcds/protocol';
import * as z from 'zod';
import type { RowStore } from '../storage/row-store.js';
import { plainForm } from '../storage/rows.js';
import { ExpiringTable } from '../storage/table.js';

const EXPIRED: Rejection = {
  code: 'EXPIRED',
  message: 'The attempt expired before it was committed. Nothing changed.',
};

const attemptSchema = z.strictObject({ until: z.number(), rejection: rejectionSchema.optional() });
export const ATTEMPT_FORM = plainForm(attemptSchema);

/** Which attempts may still commit. One without a row is open for a while after the epoch in its id. */
export class Attempts {
  private readonly rows: ExpiringTable<z.infer<typeof attemptSchema>>;

  constructor(store: RowStore, prefix: string) {
    this.rows = new ExpiringTable(store, prefix, ATTEMPT_FORM);
  }

  /** Undefined while the attempt is open. Once it is not, it never is again. */
  rejectionOf(attempt: string, epoch: number): Rejection | undefined {
    const row = this.rows.get(attempt);
    if (row?.rejection) return row.rejection;
    return epoch > (row?.until ?? attemptEpoch(attempt) + ATTEMPT_EPOCHS) ? EXPIRED : undefined;
  }

  /** For a command at this point of the log, which no honest client dates ahead of it. */
  rejectionOfCommand(attempt: string, sentEpoch: number, epoch: number): Rejection | undefined {
    const untimely = Math.max(sentEpoch, attemptEpoch(attempt)) > epoch || epoch > sentEpoch + ATTEMPT_EPOCHS;
    return this.rejectionOf(attempt, epoch) ?? (untimely ? EXPIRED : undefined);
  }

  renew(attempt: string, epoch: number): Rejection | undefined {
    const rejection = this.rejectionOfCommand(attempt, epoch, epoch);
    if (!rejection) this.rows.put(attempt, { until: epoch + ATTEMPT_EPOCHS });
    return rejection;
  }

  /** Remembered so that a delayed copy of a rejected commit cannot succeed once its conditions hold. */
  close(attempt: string, epoch: number, rejection: Rejection = EXPIRED): void {
    if (!this.rejectionOf(attempt, epoch))
      this.rows.put(attempt, { until: epoch + ATTEMPT_EPOCHS, rejection });
  }

  expire(epoch: number): void {
    this.rows.expire(epoch);
  }
}
