import { type Runtime, within } from '@rdcds/platform';

/** A longer gap between two looks at the clock means that this process was suspended, or blocked. */
const MAX_STEP_MS = 1000;

/** A limit on waiting for the nodes. It leaves out the client's own pauses, which are not their fault. */
export class Deadline {
  private lookedMs: number;

  constructor(
    private readonly runtime: Runtime,
    private leftMs: number,
  ) {
    this.lookedMs = runtime.now();
  }

  hasPassed(): boolean {
    const nowMs = this.runtime.now();
    this.leftMs -= Math.min(nowMs - this.lookedMs, MAX_STEP_MS);
    this.lookedMs = nowMs;
    return this.leftMs <= 0;
  }

  /** The result of `work`, or undefined if the deadline passes first. The work itself goes on. */
  async wait<T>(work: Promise<T>): Promise<T | undefined> {
    const boxed = work.then((value) => ({ value }));
    for (;;) {
      const result = await within(this.runtime, Math.min(this.leftMs, MAX_STEP_MS / 2), boxed);
      if (result || this.hasPassed()) return result?.value;
    }
  }
}
