// The shares of one version of one object, as the nodes serve them. It keeps that version alive for as long as it
// is open, and remembers which nodes cannot or must not be used.
import { type Chunk, type Columns, countColumns, LANE_BYTES } from '@rdcds/coding';
import { within } from '@rdcds/platform';
import {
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
import { areOut, countFaults, type Fault, type Faults, Objections, remedyFor } from '../cluster/faults.js';
import type { Need } from '../cluster/roster.js';
import type { Coder } from '../coder.js';
import type { Task } from '../task.js';

/** A node that lies may never answer, and has been left out by then anyway. */
const MARKING_LIMIT_MS = 2000;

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

export interface ReaderParts {
  cluster: Cluster;
  catalog: Catalog;
  coder: Coder;
}

export class ShareSource {
  /** Nodes that cannot serve this version at all. */
  readonly lacking = new Map<number, Fault>();
  readonly need: Need;
  /** Nodes that cannot serve some segment of it. */
  private readonly rotten = new Set<number>();
  private readonly caught = new Set<number>();
  private readonly objections: Objections;
  private readonly lease: Keepalive;
  private isClosed = false;

  /** `verify` is how many nodes may lie. */
  constructor(
    readonly parts: ReaderParts,
    readonly task: Task,
    readonly record: ObjectRecord,
    readonly verify: number,
  ) {
    const { key, created, version } = record;
    const { shape, refusers } = parts.cluster;
    this.objections = new Objections(verify);
    this.lease = parts.catalog.keepAlive({ type: 'lease', key, created, version }, 0.5, verify);
    const maxDropouts = shape.nodes - shape.readThreshold - verify;
    this.need = { maxDropouts, refusers: refusers.reads, verify, explain: (faults) => this.explain(faults) };
  }

  /** For a message. */
  get subject(): string {
    return this.record.key === SYSTEM_KEY ? 'the sealing key' : quote(this.record.key);
  }

  /** Some columns of one node's share, which pass its checksums. Rejects with a `Fault`. */
  async fetch(node: number, range: StripeRange, columns: Columns, busyLimitMs?: number): Promise<Fetched> {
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
      const received = await this.parts.cluster.call(node, 'read', call, {
        weightBytes,
        meter,
        check,
        busyLimitMs,
      });
      this.lease.progressed();
      const fetched = checksummed(received, received.value.checksums, range, columns);
      if (!fetched) throw new Refusal('GARBLED', 'its share failed the checksum on the way');
      return fetched;
    } catch (error) {
      const fault = this.objections.asFault(node, error);
      if (fault.code === 'DAMAGED' || fault.code === 'GONE') this.lacking.set(node, fault);
      if (fault.code === 'ROTTEN') this.rotten.add(node);
      // A short wait says little, so the node is asked again if it is needed.
      throw fault.code === 'BUSY' && busyLimitMs ? new Refusal('BEHIND', fault.message) : fault;
    }
  }

  shareVersion(node: number): number {
    return shareVersionOf(this.record, node, this.parts.cluster.shape.nodes);
  }

  isDamaged(node: number): boolean {
    return this.rotten.has(node) || this.lacking.get(node)?.code === 'DAMAGED';
  }

  /**
   * For a share that is proven wrong. The node takes the mark only from an admin, and then serves none of that
   * share. So no more are marked than can be spared, when each is wrong in another segment.
   */
  async condemn(node: number): Promise<void> {
    const { cluster } = this.parts;
    const { key, created } = this.record;
    if (this.caught.has(node)) return;
    this.caught.add(node);
    this.task.blame([node]);
    cluster.reportWrong(node, key);
    if (this.lacking.has(node) || this.lacking.size >= this.need.maxDropouts) return;
    this.lacking.set(node, new Refusal('DAMAGED', 'its share disagrees with the others'));
    const marked = cluster.call(
      node,
      'condemn',
      { key, created, discard: false },
      { check: this.task.check },
    );
    await within(
      cluster.runtime,
      MARKING_LIMIT_MS,
      marked.catch(() => undefined),
    );
  }

  /** Throws once the caller's memory may be in other use, since the read has failed or started over. */
  checkOpen(): void {
    this.task.check();
    if (this.isClosed) throw new VersionGone(this.record.key);
  }

  close(): void {
    this.isClosed = true;
    this.lease.stop();
  }

  private explain(faults: Faults): RdcdsError {
    const { verify, subject } = this;
    const { nodes, readThreshold } = this.parts.cluster.shape;
    if (countFaults(faults, 'GONE') > 0) return new VersionGone(this.record.key);
    const reading = verify > 0 ? `Verifying ${subject} at level ${verify}` : `Reading ${subject}`;
    const shortage = `${reading} needs ${readThreshold + verify} of ${nodes} nodes, but ${areOut(faults)}.`;
    if (countFaults(faults, 'DAMAGED', 'ROTTEN') > nodes - readThreshold)
      return new RdcdsError('CORRUPT', `${shortage} Too few shares are whole to repair it.`);
    const remedy = remedyFor(faults, faults.size - this.need.maxDropouts, nodes);
    const possible = nodes - readThreshold - faults.size;
    return new RdcdsError(
      'UNAVAILABLE',
      `${shortage} ${remedy}${possible >= 0 ? `, or set verify to ${possible}` : ''}.`,
    );
  }
}

/** Undefined unless the payload is whole. */
export function checksummed(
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
