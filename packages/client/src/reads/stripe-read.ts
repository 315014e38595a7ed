// Fetches and decodes some stripes of one segment. A verified read answers only from a set of nodes that has passed
// at its level: if the checks fail, it leaves out each node in turn, then each two, and so on.
import {
  type Chunk,
  type Columns,
  copyChunk,
  countColumns,
  Disagreement,
  LANE_BYTES,
  type NodeSet,
  planRead,
  type ReadLevel,
  subtractColumns,
} from '@rdcds/coding';
import { fieldOf, RdcdsError, type StripeRange } from '@rdcds/protocol';
import { areOut, asFault, countFaults, type Faults } from '../cluster/faults.js';
import { type Need, Roster } from '../cluster/roster.js';
import { type Fetched, type ShareSource, VersionGone } from './share-source.js';

/** How long a verified read first waits for a node that says it is overloaded, which may be a lie. */
const BRIEF_BUSY_MS = 1000;

export class StripeRead {
  /** By node. No column is fetched twice, so a node cannot take back what it has sent. */
  private readonly held: Fetched[][];
  private readonly level: ReadLevel;
  private readonly need: Need;
  private readonly roster: Roster;
  private readonly impatientWith = new Set<number>();
  private hasFoundFault = false;

  constructor(
    private readonly source: ShareSource,
    private readonly range: StripeRange,
    depth: number | undefined,
  ) {
    const { parts, task, lacking, need, verify } = source;
    this.held = parts.cluster.urls.map(() => []);
    this.level = { depth, verify };
    this.need = {
      ...need,
      explain: (faults) => (this.hasFoundFault ? this.impasse(faults) : need.explain(faults)),
    };
    this.roster = new Roster(parts.cluster, task, this.need, range.stripes, lacking);
  }

  /** For columns that came unasked. */
  offer(node: number, fetched: Fetched): void {
    this.held[node]?.push(fetched);
  }

  /**
   * `outputOf` is asked for memory of whole stripes once the shares are here. `onPassed` follows it in the same
   * step, if they have passed.
   */
  async run(outputOf: () => Uint8Array, onPassed?: (output: Uint8Array) => void): Promise<void> {
    const { source, range, level } = this;
    const { cluster, coder } = source.parts;
    search: for (;;) {
      const dropouts = await this.roster.dropouts();
      for (const leftOut of supersetsOf(dropouts, cluster.nodesOutside(dropouts), source.need.maxDropouts)) {
        const plan = planRead(cluster.shape, leftOut, level);
        if (!(await this.fetchMissing(plan.columns))) continue search;
        await coder.pace(range.stripes * coder.layout.stripeBytes);
        source.checkOpen();
        const output = outputOf();
        const shares = plan.columns.map((columns, node) =>
          assemble(this.held[node] as Fetched[], range, columns),
        );
        if (!this.decode(shares, leftOut, output)) continue;
        onPassed?.(output);
        const liars = this.hasFoundFault
          ? [...leftOut].filter((node) => this.hasLied(node, shares, leftOut))
          : [];
        for (const chunks of this.held) for (const chunk of chunks) chunk.release();
        source.task.book(plan, range.stripes, leftOut);
        if (liars.length > 0) await Promise.all(liars.map((node) => source.condemn(node)));
        return;
      }
      if (dropouts.size === 0) throw this.impasse(new Map());
      // Only a node that comes back can help now.
      this.need.maxDropouts = dropouts.size - 1;
    }
  }

  private decode(shares: (Uint8Array | undefined)[], leftOut: NodeSet, output: Uint8Array): boolean {
    const { parts, record } = this.source;
    try {
      parts.coder.codec(fieldOf(record)).decode(shares, leftOut, this.range.stripes, output, this.level);
      return true;
    } catch (error) {
      if (!(error instanceof Disagreement)) throw error;
      this.hasFoundFault = true;
      return false;
    }
  }

  /** Whether bytes that it sent differ from the coding that has passed. To have been left out proves nothing. */
  private hasLied(node: number, shares: (Uint8Array | undefined)[], leftOut: NodeSet): boolean {
    const { parts, record } = this.source;
    const { firstStripe, stripes } = this.range;
    const expected = parts.coder
      .codec(fieldOf(record))
      .expectedOf(node, shares, leftOut, stripes, this.level);
    return (this.held[node] as Fetched[]).some((sent) => {
      const corrected = { ...sent, bytes: Buffer.from(sent.bytes) };
      copyChunk(corrected, { ...expected, firstStripe });
      return !corrected.bytes.equals(sent.bytes);
    });
  }

  /** A plan only grows with the dropouts, so after a failure the others send just the extra columns. */
  private async fetchMissing(planned: readonly Columns[]): Promise<boolean> {
    const { source, range } = this;
    let isComplete = true;
    const fetches = this.held.flatMap((chunks, node) => {
      const missing = chunks.reduce(
        (rest, chunk) => subtractColumns(rest, chunk.columns),
        planned[node] as Columns,
      );
      if (missing.length === 0) return [];
      const busyLimitMs = source.verify > 0 && !this.impatientWith.has(node) ? BRIEF_BUSY_MS : undefined;
      return source.fetch(node, range, missing, busyLimitMs).then(
        (fetched) => chunks.push(fetched),
        (error: unknown) => {
          this.roster.exclude(node, asFault(error));
          this.impatientWith.add(node);
          isComplete = false;
        },
      );
    });
    await Promise.all(fetches);
    return isComplete;
  }

  private impasse(faults: Faults): RdcdsError {
    const { subject, verify, record } = this.source;
    if (countFaults(faults, 'GONE') > 0) return new VersionGone(record.key);
    const problem = `Some node has served a wrong share of ${subject}, and too few others agree to read around it at level ${verify}`;
    const advice =
      faults.size > 0
        ? `, since ${areOut(faults)}. Try again with every node up`
        : '. `rdcds scrub` may tell which, if it is only one';
    return new RdcdsError('CORRUPT', `${problem}${advice}.`);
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

/** The bytes of exactly `columns`, from chunks that have at least those between them. */
function assemble(chunks: readonly Chunk[], range: StripeRange, columns: Columns): Uint8Array | undefined {
  if (columns.length === 0) return undefined;
  const { firstStripe, stripes } = range;
  const length = stripes * countColumns(columns) * LANE_BYTES;
  if (chunks.length === 1 && chunks[0]?.bytes.length === length) return chunks[0].bytes;
  const whole = { firstStripe, stripes, columns, bytes: new Uint8Array(length) };
  for (const chunk of chunks) copyChunk(whole, chunk);
  return whole.bytes;
}
