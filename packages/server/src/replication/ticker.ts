import type { Cancel, Runtime } from '@rdcds/platform';

export const TICK_MS = 50;

/**
 * Delivers Raft's ticks without waking for each one, since waking is nearly all that an idle node costs. However
 * late it wakes, it delivers no more ticks than it planned to sleep through.
 */
export class Ticker {
  private lastTickMs: number;
  private plannedTicks = 0;
  private cancel: Cancel | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly onTick: () => void,
  ) {
    this.lastTickMs = runtime.now();
  }

  /** Gives the ticks that are due. */
  catchUp(): void {
    const due = Math.floor((this.runtime.now() - this.lastTickMs) / TICK_MS);
    if (due > 0 && this.cancel) this.give(Math.min(due, this.plannedTicks));
  }

  /** Makes sure to wake within this many ticks. */
  wakeWithin(ticks: number): void {
    const wanted = Math.max(1, ticks);
    if (this.cancel && this.plannedTicks <= wanted) return;
    this.stop();
    this.plannedTicks = wanted;
    const delayMs = this.lastTickMs + wanted * TICK_MS - this.runtime.now();
    this.cancel = this.runtime.after(Math.max(1, Math.ceil(delayMs)), () => this.give(wanted), true);
  }

  stop(): void {
    this.cancel?.();
    this.cancel = undefined;
  }

  private give(ticks: number): void {
    this.stop();
    const [dueMs, now] = [this.lastTickMs + ticks * TICK_MS, this.runtime.now()];
    this.lastTickMs = now - dueMs < TICK_MS ? dueMs : now;
    for (let tick = 0; tick < ticks; tick++) this.onTick();
  }
}
