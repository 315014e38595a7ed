import {
  type Chunk,
  type Columns,
  copyChunk,
  countColumns,
  LANE_BYTES,
  planRead,
  subtractColumns,
} from '@rdcds/coding';
import {
  type Answer,
  fieldOf,
  matchesChecksums,
  type ObjectRecord,
  quote,
  RdcdsError,
  Refusal,
  type StripeRange,
  SYSTEM_KEY,
  shareVersionOf,
} from '@rdcds/protocol';
import type { Catalog, Keepalive } from '../cluster/catalog.js';
import type { Received } from '../cluster/channel.js';
import type { Cluster } from '../cluster/cluster.js';
import { areOut, asFault, countFaults, type Fault, type Faults, remedyFor } from '../cluster/faults.js';
import { type Need, Roster } from '../cluster/roster.js';
import type { Coder } from '../coder.js';
import { Placement, type Span } from '../placement.js';
import type { Task } from '../task.js';

/** The nodes have let go of the version, so the read must start again from the record. */
export class VersionGone extends RdcdsError {
  constructor(key: string) {
    super(
      'UNAVAILABLE',
      `The version of ${quote(key)} that was being read is no longer kept. Read it again.`,
    );
  }
}

export interface Fetched extends Chunk {
  release(): void;
}

/** What a node sent before the record was known. It counts only if it turns out to be of that version. */
export interface Peek {
  columns: Columns;
  answer: Promise<Received<Answer<'peek'>> | undefined>;
}

export interface ReaderParts {
  cluster: Cluster;
  catalog: Catalog;
  coder: Coder;
}

/** Reads one version of one object, and keeps that version alive for as long as it takes. */
export class ObjectReader {
  /** Nodes that cannot serve this version at all. */
  readonly lacking = new Map<number, Fault>();
  /** Nodes that cannot serve some segment of it. */
  private readonly rotten = new Set<number>();
  readonly need: Need;
  readonly placement: Placement;
  private readonly lease: Keepalive;
  private isClosed = false;

  constructor(
    private readonly parts: ReaderParts,
    private readonly task: Task,
    readonly record: ObjectRecord,
    private peeks: ReadonlyMap<number, Peek> = new Map(),
  ) {
    const { key, created, version } = record;
    const { shape, refusers } = parts.cluster;
    this.placement = new Placement(parts.coder.layout, record);
    this.lease = parts.catalog.keepAlive({ type: 'lease', key, created, version }, 0.5);
    const maxDropouts = shape.nodes - shape.readThreshold;
    this.need = { maxDropouts, refusers: refusers.reads, explain: (faults) => this.explain(faults) };
  }

  /** `targetOf` is asked for its memory once the shares are here. */
  readInto(span: Span, targetOf: () => Uint8Array): Promise<void> {
    const { peeks } = this;
    this.peeks = new Map();
    return this.parts.coder.withSegmentSlot(span.stripes, () => this.decodeInto(span, targetOf, peeks));
  }

  /** Some columns of one node's share, verified. Rejects with a `Fault`. */
  async fetch(node: number, range: StripeRange, columns: Columns): Promise<Fetched> {
    const { key, created, version } = this.record;
    const { id, meter, check } = this.task;
    const { firstStripe, stripes } = range;
    const call = {
      key,
      id,
      created,
      version,
      shareVersion: this.shareVersion(node),
      firstStripe,
      stripes,
      columns,
    };
    const weightBytes = stripes * countColumns(columns) * LANE_BYTES;
    try {
      const received = await this.parts.cluster.call(node, 'read', call, { weightBytes, meter, check });
      this.lease.progressed();
      const fetched = verified(received, received.value.checksums, range, columns);
      if (!fetched) throw new Refusal('GARBLED', 'its share failed the checksum on the way');
      return fetched;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (error.code === 'DAMAGED' || error.code === 'GONE') this.lacking.set(node, error);
      if (error.code === 'ROTTEN') this.rotten.add(node);
      throw error;
    }
  }

  shareVersion(node: number): number {
    return shareVersionOf(this.record, node, this.parts.cluster.shape.nodes);
  }

  isDamaged(node: number): boolean {
    return this.rotten.has(node) || this.lacking.get(node)?.code === 'DAMAGED';
  }

  close(): void {
    this.isClosed = true;
    this.lease.stop();
  }

  private async decodeInto(
    range: Span,
    targetOf: () => Uint8Array,
    peeks: ReadonlyMap<number, Peek>,
  ): Promise<void> {
    const { task } = this;
    const { start, end, skip } = range;
    const { cluster, coder } = this.parts;
    const roster = new Roster(cluster, task, this.need, range.stripes, this.lacking);
    const held: Fetched[][] = Array.from({ length: cluster.shape.nodes }, () => []);
    for (const [node, peek] of peeks) {
      const fetched = this.acceptPeek(node, range, peek.columns, await peek.answer);
      if (fetched) held[node]?.push(fetched);
    }
    for (;;) {
      const dropouts = await roster.dropouts();
      const plan = planRead(cluster.shape, dropouts);
      if (!(await this.fetchMissing(held, plan.columns, range, roster))) continue;
      await coder.pace(end - start);
      // The target may be the caller's, and in other use once the read has failed or started over.
      task.check();
      if (this.isClosed) throw new VersionGone(this.record.key);
      const target = targetOf();
      const shares = plan.columns.map((columns, node) => assemble(held[node] as Fetched[], range, columns));
      const { stripeBytes } = coder.layout;
      const isWhole = target.length === range.stripes * stripeBytes;
      const output = isWhole ? target : coder.pool.take(range.stripes * stripeBytes);
      coder.codec(fieldOf(this.record)).decode(shares, dropouts, range.stripes, output);
      if (!isWhole) {
        target.set(output.subarray(skip, skip + target.length));
        coder.pool.give(output);
      }
      for (const chunks of held) for (const chunk of chunks) chunk.release();
      task.book(plan, range.stripes, dropouts);
      return;
    }
  }

  /** A plan only grows with the dropouts, so after a failure the others send just the extra columns. */
  private async fetchMissing(
    held: Fetched[][],
    planned: readonly Columns[],
    range: StripeRange,
    roster: Roster,
  ): Promise<boolean> {
    let isComplete = true;
    const fetches = held.flatMap((chunks, node) => {
      const missing = chunks.reduce(
        (rest, chunk) => subtractColumns(rest, chunk.columns),
        planned[node] as Columns,
      );
      if (missing.length === 0) return [];
      return this.fetch(node, range, missing).then(
        (fetched) => chunks.push(fetched),
        (error: unknown) => {
          roster.exclude(node, asFault(error));
          isComplete = false;
        },
      );
    });
    await Promise.all(fetches);
    return isComplete;
  }

  /** A peek's answer, if it is of this version and range, and whole. */
  private acceptPeek(
    node: number,
    range: StripeRange,
    columns: Columns,
    received: Awaited<Peek['answer']>,
  ): Fetched | undefined {
    const peeked = received?.value;
    const isWanted =
      peeked?.created === this.record.created &&
      peeked.shareVersion === this.shareVersion(node) &&
      peeked.firstStripe === range.firstStripe &&
      peeked.stripes === range.stripes;
    return received && isWanted ? verified(received, peeked.checksums, range, columns) : undefined;
  }

  private explain(faults: Faults): RdcdsError {
    const { key } = this.record;
    const { nodes, readThreshold } = this.parts.cluster.shape;
    if (countFaults(faults, 'GONE') > 0) return new VersionGone(key);
    const damaged = countFaults(faults, 'DAMAGED', 'ROTTEN');
    const subject = key === SYSTEM_KEY ? 'the sealing key' : quote(key);
    const shortage = `Reading ${subject} needs ${readThreshold} of ${nodes} nodes, but ${areOut(faults)}.`;
    if (damaged > this.need.maxDropouts)
      return new RdcdsError('CORRUPT', `${shortage} Too few shares are whole to repair it.`);
    const remedy = remedyFor(faults, faults.size - this.need.maxDropouts, nodes);
    return new RdcdsError('UNAVAILABLE', `${shortage} ${remedy}.`);
  }
}

function verified(
  { payload, release }: Received,
  checksums: number[],
  { firstStripe, stripes }: StripeRange,
  columns: Columns,
): Fetched | undefined {
  const isWhole = payload.length === stripes * countColumns(columns) * LANE_BYTES;
  return isWhole && matchesChecksums(payload, stripes, checksums)
    ? { firstStripe, stripes, columns, bytes: payload, release }
    : undefined;
}

/** The bytes of exactly `columns`, from chunks that have at least those between them. */
function assemble(chunks: readonly Chunk[], range: StripeRange, columns: Columns): Uint8Array | undefined {
  if (columns.length === 0) return undefined;
  const length = range.stripes * countColumns(columns) * LANE_BYTES;
  if (chunks.length === 1 && chunks[0]?.bytes.length === length) return chunks[0].bytes;
  const whole = {
    firstStripe: range.firstStripe,
    stripes: range.stripes,
    columns,
    bytes: new Uint8Array(length),
  };
  for (const chunk of chunks) copyChunk(whole, chunk);
  return whole.bytes;
}
