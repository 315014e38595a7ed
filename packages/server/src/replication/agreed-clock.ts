// Locks end and objects expire by the time of day, so no one node's clock may decide it. Nodes tell each other their
// time, and each takes the lower median of a quorum's readings. One wrong clock, ahead or behind, then changes nothing
// that matters, and a late message only makes the time seem earlier, which keeps data for longer.
import { quorumOf, SINCE_FORMAT } from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import { entryAt } from '../invariant.js';
import type { ClockMessage } from './peer-messages.js';

const SEND_EVERY_MS = 2000;
const ASK_EVERY_MS = 250;
const FRESH_MS = 4 * SEND_EVERY_MS;
/** A node's own clock is more exact than the readings, which were delayed. It is used while it is this close to them. */
const TOLERANCE_MS = 1000;

export class AgreedClock {
  /** Each peer's time, and this node's monotonic clock when it came. */
  private readonly readings = new Map<number, { time: number; heardMs: number }>();
  private sentMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly context: NodeContext,
    private readonly send: (peer: number, message: Omit<ClockMessage, 'echo'>) => void,
  ) {}

  /** Undefined while fewer than a quorum of clocks have been read lately. */
  get time(): number | undefined {
    return this.medians()?.[0];
  }

  /** The time to give a command that this node proposes. Without readings, those of the last tick will do. */
  get timeOfProposal(): number {
    const { runtime, catalog } = this.context;
    const { time, jumpedTo } = catalog.state;
    const [own, medians] = [runtime.wallTime(), this.medians()];
    if (!medians) return jumpedTo ?? time ?? own;
    // With only two readings, a clock that is behind stops the catalog's time. Changes must not stop with it, or their
    // default locks would be short once it goes on.
    const [lower, upper] = medians;
    const agreed = lower < (time ?? 0) - TOLERANCE_MS ? upper : lower;
    return Math.abs(own - agreed) <= TOLERANCE_MS ? own : agreed;
  }

  receive({ from, time, wantsReply }: ClockMessage): void {
    this.readings.set(from, { time, heardMs: this.context.runtime.now() });
    if (wantsReply) this.tell(from, false);
  }

  /** Call it often. A node that lacks readings, as after its start, asks for them. */
  tick(): void {
    const { runtime, shape, store, node } = this.context;
    const sinceMs = runtime.now() - this.sentMs;
    if (sinceMs < ASK_EVERY_MS || store.format < SINCE_FORMAT.history) return;
    const lacksReadings = this.time === undefined;
    if (!lacksReadings && sinceMs < SEND_EVERY_MS) return;
    this.sentMs = runtime.now();
    for (let peer = 0; peer < shape.nodes; peer++) if (peer !== node) this.tell(peer, lacksReadings);
  }

  private medians(): [lower: number, upper: number] | undefined {
    const { runtime, shape } = this.context;
    const nowMs = runtime.now();
    const times = [runtime.wallTime()];
    for (const { time, heardMs } of this.readings.values())
      if (nowMs - heardMs < FRESH_MS) times.push(Math.floor(time + nowMs - heardMs));
    if (times.length < quorumOf(shape)) return undefined;
    times.sort((a, b) => a - b);
    return [entryAt(times, (times.length - 1) >> 1), entryAt(times, times.length >> 1)];
  }

  private tell(peer: number, wantsReply: boolean): void {
    const { node, runtime } = this.context;
    this.send(peer, { type: 'clock', from: node, time: runtime.wallTime(), wantsReply });
  }
}
