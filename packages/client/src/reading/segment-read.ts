// Decodes some stripes of one segment. A checked read gives out bytes only if they pass their tag, or else if they come
// from a set of nodes whose shares agree. After a mismatch it demands both, and looks for the liar by leaving out each
// node in turn, then each two, and so on.
import { copyChunk, Disagreement, type NodeSet, planRead, type ReadLevel } from '@rdcds/coding';
import { type CodedRange, fieldOf, RdcdsError } from '@rdcds/protocol';
import type { Requirement } from '../connecting/dropout-tracker.js';
import { countFaults, type Faults } from '../connecting/faults.js';
import { spareNodes } from '../connecting/levels.js';
import { areOut, detailsOf } from '../connecting/shortages.js';
import { withSlow } from '../connecting/speeds.js';
import { type Fetched, type ObjectShares, VersionGone } from './object-shares.js';
import { SegmentFetch } from './segment-fetch.js';

type Shares = (Uint8Array | undefined)[];

/** Whether these decoded stripes fit the segment's tag. */
export type TagCheck = (output: Uint8Array) => boolean;
/** Fetches the key and the tag. After a mismatch, it reads again any that it had read unchecked. */
export type FetchTag = (isAfterMismatch: boolean) => Promise<TagCheck>;

export class SegmentRead {
  readonly fetch: SegmentFetch;
  private hasSeenMismatch = false;
  /** Lowered when no set of the live nodes agrees, so that the read goes on only if another node comes back. */
  private maxDropouts = Number.POSITIVE_INFINITY;

  constructor(
    private readonly shares: ObjectShares,
    private readonly range: CodedRange,
    private readonly tag?: FetchTag,
  ) {
    this.fetch = new SegmentFetch(shares, range, () => this.requirement);
    this.fetch.defersChecksums = tag !== undefined;
    // The fetch begins beside the segment's. A failure is thrown once the shares are here.
    tag?.(false).catch(() => undefined);
  }

  private get requirement(): Requirement {
    const { requirement } = this.shares;
    if (!this.hasSeenMismatch && !this.tag) return requirement;
    // A tag needs no spare node, whatever other segments have met.
    const spare = spareNodes(this.shares.context.cluster.shape);
    if (!this.hasSeenMismatch) return { ...requirement, maxDropouts: spare, preferredDropouts: undefined };
    const maxDropouts = Math.min(requirement.maxDropouts, this.maxDropouts);
    return { ...requirement, maxDropouts, explain: (faults) => this.disagreement(faults) };
  }

  /**
   * Once the shares are here, it calls `outputOf` for the memory to decode whole stripes into. Unless they fail a check,
   * it calls `onDecoded` straight after, before anything else can use that memory.
   */
  async run(
    outputOf: () => Uint8Array,
    onDecoded: (output: Uint8Array, isChecked: boolean) => void,
  ): Promise<void> {
    const { shares, fetch, range, tag } = this;
    const { cluster, coder } = shares.context;
    search: for (;;) {
      const dropouts = await fetch.dropouts.choose();
      const isSearch = this.hasSeenMismatch;
      const level = { depth: range.depth, verify: tag && !isSearch ? 0 : shares.levelWithout(dropouts) };
      const maxLeftOut = spareNodes(cluster.shape) - level.verify;
      const choices = isSearch
        ? supersetsOf(dropouts, cluster.nodesOutside(dropouts), maxLeftOut)
        : [withSlow(dropouts, fetch.slow, maxLeftOut)];
      for (const leftOut of choices) {
        const plan = planRead(cluster.shape, leftOut, level);
        const spare = isSearch ? 0 : maxLeftOut - leftOut.size;
        if (!(await fetch.fetchMissing(plan.columns, shares.maxLiars > 0, spare))) continue search;
        const fitsTag = await tag?.(isSearch);
        await coder.pace(range.stripes * coder.layout.stripeBytes);
        shares.checkOpen();
        // Another segment may have met a lie meanwhile, which rules out an unchecked read.
        if (dropouts.size > this.requirement.maxDropouts) continue search;
        const [output, sent] = [outputOf(), fetch.assemble(plan.columns)];
        if (!this.decode(sent, leftOut, output, level, fitsTag)) {
          if (!fetch.dropGarbled()) this.noteMismatch();
          continue;
        }
        onDecoded(output, tag !== undefined || level.verify > 0);
        const liars = isSearch ? [...leftOut].filter((node) => this.hasLied(node, sent, leftOut, level)) : [];
        fetch.release();
        shares.task.noteTransfer(plan, range.stripes, leftOut, isSearch ? leftOut : dropouts);
        if (liars.length > 0) await Promise.all(liars.map((node) => shares.condemn(node)));
        return;
      }
      if (!isSearch) continue;
      if (dropouts.size === 0) throw this.disagreement(new Map());
      this.maxDropouts = dropouts.size - 1;
    }
  }

  /** Returns whether the shares passed every check. */
  private decode(
    sent: Shares,
    leftOut: NodeSet,
    output: Uint8Array,
    level: ReadLevel,
    fitsTag?: TagCheck,
  ): boolean {
    const { context, record } = this.shares;
    try {
      context.coder.codec(fieldOf(record)).decode(sent, leftOut, this.range.stripes, output, level);
    } catch (error) {
      if (!(error instanceof Disagreement)) throw error;
      return false;
    }
    return fitsTag?.(output) ?? true;
  }

  private noteMismatch(): void {
    const { shares } = this;
    this.hasSeenMismatch = true;
    shares.task.noteMismatch();
    shares.report();
    // The same liar may have spoilt a segment that was decoded unchecked, so the whole read must fail.
    if (!shares.task.isVerified) throw this.disagreement(shares.context.cluster.suspects);
  }

  /** Compares what a node that was left out has sent with what the agreeing shares say that it should have. */
  private hasLied(node: number, sent: Shares, leftOut: NodeSet, level: ReadLevel): boolean {
    const { context, record } = this.shares;
    const { firstStripe, stripes } = this.range;
    const expected = context.coder.codec(fieldOf(record)).expectedOf(node, sent, leftOut, stripes, level);
    return (this.fetch.received[node] as Fetched[]).some((chunk) => {
      const corrected = { ...chunk, bytes: Buffer.from(chunk.bytes) };
      copyChunk(corrected, { ...expected, firstStripe });
      return !corrected.bytes.equals(chunk.bytes);
    });
  }

  private disagreement(faults: Faults): RdcdsError {
    const { subject, maxLiars, record } = this.shares;
    if (countFaults(faults, 'GONE') > 0) return new VersionGone(record.key);
    const problem = `Some node has served a wrong share of ${subject}, and too few others agree to read around it at level ${maxLiars}`;
    const remedy =
      faults.size > 0
        ? `, since ${areOut(faults)}. Try again with every node up`
        : '. `rdcds scrub` may tell which, if it is only one';
    return new RdcdsError('CORRUPT', `${problem}${remedy}.`, {
      details: { key: record.key, nodes: detailsOf(faults) },
    });
  }
}

/** `base`, and then every larger set of up to `maxSize` that adds some of `others`, the smallest first. */
function* supersetsOf(base: NodeSet, others: readonly number[], maxSize: number): Generator<NodeSet> {
  yield base;
  for (let count = 1; base.size + count <= maxSize; count++)
    for (const added of choose(others, count)) yield new Set([...base, ...added]);
}

function* choose(nodes: readonly number[], count: number): Generator<number[]> {
  if (count === 0) yield [];
  for (let first = 0; count > 0 && first + count <= nodes.length; first++)
    for (const rest of choose(nodes.slice(first + 1), count - 1)) yield [nodes[first] as number, ...rest];
}
