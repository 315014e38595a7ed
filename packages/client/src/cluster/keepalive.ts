import type { Cancel, Command } from '@rdcds/protocol';
import type { Session } from '../session.js';

const RENEW_EVERY_EPOCHS = 2;
/** A transfer that has made no progress for this long stops holding space on the nodes. */
const IDLE_LIMIT_EPOCHS = 300;

/** Renews an attempt or a lease through the log. A transfer that ends soon never sends it. */
export class Keepalive {
  private cancel: Cancel;
  private idleEpochs = 0;

  constructor(
    private readonly session: Session,
    private readonly command: Command,
    firstAfterEpochs: number,
  ) {
    this.cancel = this.schedule(firstAfterEpochs);
  }

  progressed(): void {
    this.idleEpochs = 0;
  }

  stop(): void {
    this.cancel();
  }

  private schedule(epochs: number): Cancel {
    const renew = (): void => {
      this.idleEpochs += epochs;
      if (this.idleEpochs > IDLE_LIMIT_EPOCHS || this.session.isClosed) return;
      this.session.tell(this.command);
      this.cancel = this.schedule(RENEW_EVERY_EPOCHS);
    };
    return this.session.runtime.after(epochs * this.session.epochMs, renew, true);
  }
}
