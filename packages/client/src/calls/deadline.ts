import { type Cancel, every, type Runtime, within } from '@rdcds/platform';

/** A longer gap between two looks at the clock means that this process was suspended or blocked. */
const MAX_STEP_MS = 1000;

/**
 * A limit on waiting for the nodes, which starts to run when it is first consulted. Time in which this process was
 * itself suspended does not count, so that a laptop that wakes from sleep does not blame the nodes.
 */
export class Deadline {
  private spentMs = 0;
  private lookedMs: number | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly limitMs: number,
  ) {}

  hasPassed(): boolean {
    const nowMs = this.runtime.now();
    this.spentMs += Math.min(nowMs - (this.lookedMs ?? nowMs), MAX_STEP_MS);
    this.lookedMs = nowMs;
    return this.spentMs >= this.limitMs;
  }

  reset(): void {
    this.spentMs = 0;
    this.lookedMs = undefined;
  }

  /** Looks at the clock until cancelled, so that a long step is not mistaken for a suspension. */
  keepRunning(): Cancel {
    return every(this.runtime, MAX_STEP_MS / 2, () => this.hasPassed());
  }

  /** The result of `work`, or undefined if the deadline passes first. The work itself goes on. */
  async wait<T>(work: Promise<T>): Promise<T | undefined> {
    const boxed = work.then((value) => ({ value }));
    for (;;) {
      const result = await within(
        this.runtime,
        Math.min(this.limitMs - this.spentMs, MAX_STEP_MS / 2),
        boxed,
      );
      if (result || this.hasPassed()) return result?.value;
    }
  }
}
