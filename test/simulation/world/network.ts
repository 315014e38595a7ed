import type { World } from './world.js';

/** The chance of each mishap, per message. */
export interface Weather {
  lost: number;
  delayed: number;
  repeated: number;
  garbled: number;
  'refused as busy': number;
}

export const FAIR: Weather = { lost: 0, delayed: 0, repeated: 0, garbled: 0, 'refused as busy': 0 };

/** The links between addresses: first the nodes, then the clients. */
export class Network {
  weather = FAIR;
  /** By address: how much longer each message to or from it takes. */
  readonly lagsMs = new Map<number, number>();
  private isCut: (from: number, to: number) => boolean = () => false;
  private stalled: (() => void)[] = [];

  constructor(private readonly world: World) {}

  /** Replaces the cuts so far. Each direction is a link of its own. */
  cut(isCut: (from: number, to: number) => boolean): void {
    this.isCut = isCut;
    this.release();
  }

  happens(mishap: keyof Weather): boolean {
    if (!this.world.random.chance(this.weather[mishap])) return false;
    this.world.count('faults', `message ${mishap}`);
    return true;
  }

  /** Between nodes, any message may vanish, overtake another, or come twice. */
  post(from: number, to: number, deliver: () => void): void {
    if (this.isCut(from, to) || this.happens('lost')) return;
    this.world.scheduler.after(this.delayMs(from, to), deliver);
    if (this.happens('repeated')) this.later(deliver);
  }

  /** Over a connection, a message waits out a cut, and a loss ends in `reset`, though not always soon. */
  carry(from: number, to: number, deliver: () => void, reset: () => void): void {
    const { random, scheduler } = this.world;
    scheduler.after(this.delayMs(from, to), () => {
      if (this.isCut(from, to))
        this.stall(() => (random.chance(0.7) ? this.carry(from, to, deliver, reset) : reset()));
      else if (!this.happens('lost')) deliver();
      else if (random.chance(0.2)) this.stall(reset);
      else reset();
    });
  }

  /** Holds `action` until the links next change. */
  stall(action: () => void): void {
    this.stalled.push(action);
  }

  release(): void {
    for (const action of this.stalled.splice(0)) this.world.scheduler.after(this.delayMs(), action);
  }

  later(action: () => void): void {
    this.world.scheduler.after(this.world.random.spread(1, 3000), action);
  }

  /** Past the frame's length, which only the transport's own framing guards. */
  garble(bytes: Buffer): void {
    const { random } = this.world;
    if (this.happens('garbled')) bytes[random.between(4, bytes.length - 1)] ^= 1 << random.below(8);
  }

  private delayMs(...addresses: number[]): number {
    const { random, scenario } = this.world;
    const lagMs = addresses.reduce((sum, address) => sum + (this.lagsMs.get(address) ?? 0), 0);
    return this.happens('delayed')
      ? random.spread(10, 1500)
      : lagMs + scenario.latencyMs * (0.2 + 1.6 * random.fraction());
  }
}
