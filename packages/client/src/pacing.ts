import { MIB, type Runtime } from '@rdcds/protocol';

/** Enough to fill one request to each node. */
const BYTES_PER_TURN = 4 * MIB;

/** Spreads coding over turns of the event loop, so that the nodes have work meanwhile. */
export class Pacing {
  private bytes = 0;
  private turnEnd: Promise<void> | undefined;

  constructor(private readonly runtime: Runtime) {}

  /** Resolves when it is time to code `bytes` more. */
  async admit(bytes: number): Promise<void> {
    while (this.bytes >= BYTES_PER_TURN) await this.turnEnd;
    this.bytes += bytes;
    this.turnEnd ??= new Promise((resolve) => {
      // The inner step comes after the requests that this turn's shares have set off.
      this.runtime.defer(() =>
        this.runtime.defer(() => {
          this.bytes = 0;
          this.turnEnd = undefined;
          resolve();
        }),
      );
    });
  }
}
