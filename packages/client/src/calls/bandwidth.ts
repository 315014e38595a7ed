import { type Runtime, sleep } from '@rdcds/platform';

/** How long a wait may go on after its signal has aborted. */
const STEP_MS = 200;

/** Keeps several transfers together below a rate. */
export class Bandwidth {
  private nextByteMs = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly bytesPerSecond: number | undefined,
  ) {}

  /** Resolves once this many more bytes may be moved. */
  async take(bytes: number, signal: AbortSignal): Promise<void> {
    const { runtime, bytesPerSecond } = this;
    if (!bytesPerSecond) return;
    this.nextByteMs = Math.max(this.nextByteMs, runtime.now()) + (1000 * bytes) / bytesPerSecond;
    for (const dueMs = this.nextByteMs; runtime.now() < dueMs && !signal.aborted; )
      await sleep(runtime, Math.min(dueMs - runtime.now(), STEP_MS) + 1);
    signal.throwIfAborted();
  }
}
