// Collects the shares of some stripes of one segment from the nodes. Reads, repairs and scrubs all fetch through it.
import {
  type Chunk,
  type Columns,
  copyChunk,
  countColumns,
  LANE_BYTES,
  subtractColumns,
} from '@rdcds/coding';
import { Refusal, type StripeRange } from '@rdcds/protocol';
import { DropoutTracker, type Requirement } from '../connecting/dropout-tracker.js';
import { asFault } from '../connecting/faults.js';
import { checksummed, type Fetched, type ObjectShares } from './object-shares.js';
import { BRIEF_BUSY_MS, type Peek } from './peeks.js';

export class SegmentFetch {
  /** What each node has sent. No column is fetched twice, so a liar cannot replace what has been checked. */
  readonly received: Fetched[][];
  readonly dropouts: DropoutTracker;
  private readonly hasFailed = new Set<number>();

  constructor(
    private readonly shares: ObjectShares,
    private readonly range: StripeRange,
    requirement: () => Requirement,
  ) {
    const { context, task, lacking } = shares;
    this.received = context.cluster.urls.map(() => []);
    this.dropouts = new DropoutTracker(context.cluster, task, requirement, range.stripes, lacking);
  }

  /** Keeps those of the peeks' answers that turn out to be of this version and these stripes. */
  async addPeeks(peeks: ReadonlyMap<number, Peek>): Promise<void> {
    const { shares, range } = this;
    for (const [node, { columns, answer }] of peeks) {
      const received = await answer;
      const peeked = received?.value;
      const isWanted =
        peeked?.created === shares.record.created &&
        peeked.shareVersion === shares.shareVersion(node) &&
        peeked.firstStripe === range.firstStripe &&
        peeked.stripes === range.stripes;
      const fetched = received && isWanted && checksummed(received, peeked.checksums, range, columns);
      if (fetched) this.received[node]?.push(fetched);
    }
  }

  /**
   * Fetches whatever is still missing of each node's `planned` columns, and resolves to whether all came. A plan only
   * grows as nodes drop out, so after a failure the other nodes send just the extra columns.
   *
   * With `isImpatient`, a node that says it is overloaded is at first waited for only briefly, since that may be a lie.
   */
  async fetchMissing(planned: readonly Columns[], isImpatient: boolean): Promise<boolean> {
    const { shares, range } = this;
    let isComplete = true;
    const fetches = this.received.flatMap((chunks, node) => {
      const missing = chunks.reduce(
        (rest, chunk) => subtractColumns(rest, chunk.columns),
        planned[node] as Columns,
      );
      if (missing.length === 0) return [];
      const isBrief = isImpatient && !this.hasFailed.has(node);
      return shares.fetch(node, range, missing, isBrief ? BRIEF_BUSY_MS : undefined).then(
        (fetched) => chunks.push(fetched),
        (error: unknown) => {
          const fault = asFault(error);
          // A brief wait proves little, so it counts as a transient fault, after which the node can be asked again.
          this.dropouts.exclude(
            node,
            isBrief && fault.code === 'BUSY' ? new Refusal('BEHIND', fault.message) : fault,
          );
          this.hasFailed.add(node);
          isComplete = false;
        },
      );
    });
    await Promise.all(fetches);
    return isComplete;
  }

  /** For each node, the bytes of exactly its `planned` columns, which must have been fetched. */
  assemble(planned: readonly Columns[]): (Uint8Array | undefined)[] {
    const { firstStripe, stripes } = this.range;
    return planned.map((columns, node) => {
      if (columns.length === 0) return undefined;
      const chunks = this.received[node] as Chunk[];
      const length = stripes * countColumns(columns) * LANE_BYTES;
      if (chunks.length === 1 && chunks[0]?.bytes.length === length) return chunks[0].bytes;
      const whole = { firstStripe, stripes, columns, bytes: new Uint8Array(length) };
      for (const chunk of chunks) copyChunk(whole, chunk);
      return whole.bytes;
    });
  }

  /** Recycles the memory of all that was fetched. */
  release(): void {
    for (const chunks of this.received) for (const chunk of chunks) chunk.release();
  }
}
