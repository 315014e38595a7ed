// Remembers whether each upload was stored, so that a page which aborted one can still find out.
import { hasCode, RdcdsError } from '@rdcds/protocol';

const KEPT_MS = 60_000;

export class UploadOutcomes {
  private readonly outcomes = new Map<string, Promise<unknown>>();

  /** Runs `upload`, unless the page has already been told that nothing was stored under this `id`. */
  track<T>(id: string, upload: () => Promise<T>): Promise<T> {
    const outcome = this.outcomes.has(id) ? Promise.reject(stopped()) : upload();
    this.keep(id, outcome);
    return outcome;
  }

  /** Waits for the upload to end. Rejects if the nodes left its outcome in doubt. */
  async wasStored(id: string): Promise<boolean> {
    // The question may arrive before the upload does. That upload is then refused, so that the answer stays true.
    if (!this.outcomes.has(id)) this.keep(id, Promise.reject(stopped()));
    try {
      await this.outcomes.get(id);
      return true;
    } catch (error) {
      if (hasCode(error, 'OUTCOME_UNKNOWN')) throw error;
      return false;
    }
  }

  private keep(id: string, outcome: Promise<unknown>): void {
    if (!this.outcomes.has(id)) this.outcomes.set(id, outcome);
    const forget = (): void => void setTimeout(() => this.outcomes.delete(id), KEPT_MS).unref();
    outcome.then(forget, forget);
  }
}

function stopped(): RdcdsError {
  return new RdcdsError('CONFLICT', 'This upload was stopped.');
}
