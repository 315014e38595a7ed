// Keeps the keeper's work behind that of users. While the nodes serve nobody else, it goes as fast as its bandwidth allows.
// Otherwise it works in short slices, so that no user's call waits long behind one, and rests after each.
import { LANE_BYTES, shareColumns } from '@rdcds/coding';
import { deferred, sleep } from '@rdcds/platform';
import { MIB } from '@rdcds/protocol';
import type { Bandwidth } from '../../calls/bandwidth.js';
import type { Cluster } from '../../connecting/cluster.js';
import type { Gate } from '../../shares/coder.js';

const SLICE_SEGMENTS = 32;
const SLICE_BYTES = MIB;
/** The rest is this many times as long as the slice took. */
const REST = 0.3;
/** A slice that took longer than this was waiting for a node, and not keeping one busy. */
const MAX_REST_MS = 2000;

interface Turn {
  bytes: number;
  /** Resolves once the work has settled. */
  begin(): Promise<unknown>;
}

export class Pacer {
  private readonly waiting: Turn[] = [];
  /** A repair, a scrub and a refresh each move every node's whole share of a stripe. */
  private readonly stripeShareBytes: number;
  private isSlicing = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly bandwidth: Bandwidth,
    private readonly signal: AbortSignal,
  ) {
    const { urls, shape } = cluster;
    this.stripeShareBytes = LANE_BYTES * urls.reduce((sum, _, node) => sum + shareColumns(shape, node), 0);
  }

  readonly gate: Gate = async <T>(stripes: number, work: () => Promise<T>): Promise<T> => {
    const bytes = stripes * this.stripeShareBytes;
    await this.bandwidth.take(bytes, this.signal);
    if (!this.cluster.hasUsers) return work();
    const result = deferred<T>();
    this.waiting.push({ bytes, begin: () => work().then(result.resolve, result.reject) });
    if (!this.isSlicing) void this.runSlices();
    return result.promise;
  };

  private async runSlices(): Promise<void> {
    const { runtime } = this.cluster;
    this.isSlicing = true;
    while (this.waiting.length > 0) {
      const startedMs = runtime.now();
      await Promise.all(this.takeSlice().map((turn) => turn.begin()));
      if (this.cluster.hasUsers && !this.signal.aborted)
        await sleep(runtime, Math.min(REST * (runtime.now() - startedMs), MAX_REST_MS));
    }
    this.isSlicing = false;
  }

  private takeSlice(): Turn[] {
    let [count, bytes] = [0, 0];
    for (const turn of this.waiting) {
      bytes += turn.bytes;
      if (++count === SLICE_SEGMENTS || bytes >= SLICE_BYTES) break;
    }
    return this.waiting.splice(0, count);
  }
}
