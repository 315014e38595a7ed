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
import { workOfRead } from '../connecting/speeds.js';
import { type Fetched, garbled, isIntact, type ObjectShares } from './object-shares.js';
import { BRIEF_BUSY_MS, type PeekedShares } from './peeks.js';

export class SegmentFetch {
  /** What each node has sent. No column is fetched twice, so a liar cannot replace what has been checked. */
  readonly received: Fetched[][];
  readonly dropouts: DropoutTracker;
  /** The nodes to leave out, as far as the plan can spare them. */
  slow: number[];
  /** While this is set, the checksums wait for `dropGarbled`. A tag that passes makes them needless. */
  defersChecksums = false;
  private readonly hasFailed = new Set<number>();

  constructor(
    private readonly shares: ObjectShares,
    private readonly range: StripeRange,
    requirement: () => Requirement,
  ) {
    const { context, task, lacking } = shares;
    this.received = context.cluster.urls.map(() => []);
    this.slow = context.cluster.speeds.slowToRead;
    this.dropouts = new DropoutTracker(context.cluster, task, requirement, range.stripes, lacking);
  }

  /** Takes over what came with the record for these stripes, if anything did. */
  addPeeked({ chunks, slow }: PeekedShares): void {
    const byNode = chunks.get(this.range.firstStripe);
    if (!byNode) return;
    this.slow = slow;
    for (const [node, chunk] of byNode) if (isIntact(chunk)) this.received[node]?.push(chunk);
  }

  /**
   * Fetches whatever is still missing of each node's `planned` columns, and resolves to whether all came. It gives up on
   * up to `spare` nodes that are slow. A plan only grows as nodes drop out, so the others then send just the extra columns.
   *
   * With `isImpatient`, a node that says it is overloaded is at first waited for only briefly, since that may be a lie.
   */
  async fetchMissing(planned: readonly Columns[], isImpatient: boolean, spare = 0): Promise<boolean> {
    const { shares, range } = this;
    const { cluster, coder } = shares.context;
    let [isComplete, isOver] = [true, false];
    const fetchFrom = async (node: number, missing: Columns): Promise<boolean> => {
      const isBrief = isImpatient && !this.hasFailed.has(node);
      const options = { busyLimitMs: isBrief ? BRIEF_BUSY_MS : undefined, isWanted: () => !isOver };
      try {
        const fetched = await shares.fetch(node, range, missing, options);
        if (!this.defersChecksums && !isIntact(fetched)) throw garbled();
        if (!isOver) this.received[node]?.push(fetched);
        return true;
      } catch (error) {
        if (isOver) return false;
        const fault = asFault(error);
        // A brief wait proves little, so it counts as a transient fault, after which the node can be asked again.
        this.dropouts.exclude(
          node,
          isBrief && fault.code === 'BUSY' ? new Refusal('BEHIND', fault.message) : fault,
        );
        this.hasFailed.add(node);
        isComplete = false;
        return false;
      }
    };
    const calls = new Map<number, Promise<boolean>>();
    for (const [node, chunks] of this.received.entries()) {
      const missing = chunks.reduce(
        (rest, chunk) => subtractColumns(rest, chunk.columns),
        planned[node] as Columns,
      );
      if (missing.length > 0) calls.set(node, fetchFrom(node, missing));
    }
    if (calls.size === 0) return true;
    const late = await cluster.speeds.race(
      workOfRead(range.stripes * coder.layout.stripeBytes),
      calls,
      spare,
    );
    isOver = true;
    for (const node of late) cluster.dropUnwanted(node, 'read');
    this.slow = [...late, ...this.slow];
    return isComplete && late.length === 0;
  }

  /** Makes up for deferred checksums, and returns whether any chunk has failed them. It is then fetched again. */
  dropGarbled(): boolean {
    if (!this.defersChecksums) return false;
    this.defersChecksums = false;
    const countBefore = this.received.flat().length;
    for (const [node, chunks] of this.received.entries()) this.received[node] = chunks.filter(isIntact);
    return this.received.flat().length < countBefore;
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
