import type { Runtime } from '@rdcds/platform';

/** Times the disk operations that are under way, so that a hang is noticed whichever file it affects. */
export class StallMeter {
  /** The operations under way, oldest first. */
  private readonly running = new Set<{ startedMs: number }>();

  constructor(private readonly runtime: Runtime) {}

  /** The age of the oldest operation under way. */
  get stalledMs(): number {
    const [oldest] = this.running;
    return oldest ? this.runtime.now() - oldest.startedMs : 0;
  }

  async time(work: Promise<void>): Promise<void> {
    const entry = { startedMs: this.runtime.now() };
    this.running.add(entry);
    try {
      await work;
    } finally {
      this.running.delete(entry);
    }
  }
}
