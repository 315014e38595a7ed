import type { Cancel, Runtime } from '@rdcds/platform';
import type { World } from './world.js';

export const YEAR_MS = 365 * 86_400_000;
/** The true time at which every run begins. */
export const START_MS = 50 * YEAR_MS;

/** One run of a node or a client. Its code moves only through `step`, so it can be stopped between any two. */
export class Process implements Runtime {
  isAlive = true;
  /** What has come up while it is frozen. */
  private held: (() => void)[] | undefined;
  private fuse: { steps: number; blow(): void } | undefined;
  private readonly pace: number = 1;
  wallOffsetMs = 0;
  private readonly startedMs: number;

  constructor(private readonly world: World) {
    const { random, scheduler } = world;
    this.startedMs = scheduler.nowMs;
    if (!random.chance(world.scenario.badClockRate)) return;
    world.count('faults', 'clock off');
    this.pace = random.spread(0.8, 1.25);
    this.wallOffsetMs = random.pick([-YEAR_MS, YEAR_MS]);
  }

  step(action: () => void): void {
    if (this.fuse && this.isAlive && this.fuse.steps-- === 0) this.fuse.blow();
    if (!this.isAlive) return;
    if (this.held) this.held.push(action);
    else action();
  }

  /** Calls `blow` just before a later step. */
  afterSteps(steps: number, blow: () => void): void {
    this.fuse = { steps, blow };
  }

  freeze(): void {
    this.held ??= [];
  }

  thaw(): void {
    for (const action of this.held ?? []) this.world.scheduler.after(0, () => this.step(action));
    this.held = undefined;
  }

  defuse(): void {
    this.fuse = undefined;
  }

  now(): number {
    return (this.world.scheduler.nowMs - this.startedMs) * this.pace;
  }

  wallTime(): number {
    return Math.round(START_MS + this.wallOffsetMs + this.world.scheduler.nowMs);
  }

  after(delayMs: number, action: () => void): Cancel {
    let isCancelled = false;
    const fire = (): void => {
      if (!isCancelled) action();
    };
    // As in Node, no timer takes less than a millisecond.
    const event = this.world.scheduler.after(Math.max(1, delayMs) / this.pace, () => this.step(fire));
    return () => {
      isCancelled = true;
      event.action = undefined;
    };
  }

  defer(action: () => void): void {
    this.world.scheduler.after(this.world.scenario.turnMs, () => this.step(action));
  }

  random(): number {
    return this.world.random.fraction();
  }

  secretBytes(length: number): Uint8Array {
    return this.world.random.fill(new Uint8Array(length));
  }

  nonce(): string {
    return this.world.newName();
  }
}
