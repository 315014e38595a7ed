// The shares of one version of one object, as the nodes serve them. While it is open, a lease makes the nodes keep that
// version. It also remembers which nodes cannot or must not be used for the object.
import { type Chunk, type Columns, countColumns, LANE_BYTES, type NodeSet } from '@rdcds/coding';
import { within } from '@rdcds/platform';
import {
  matchesChecksums,
  type ObjectRecord,
  quote,
  RdcdsError,
  Refusal,
  SINCE_FORMAT,
  type StripeRange,
  SYSTEM_KEY,
  shareVersionOf,
} from '@rdcds/protocol';
import { Setback } from '../calls/retry.js';
import type { Task } from '../calls/task.js';
import type { Keepalive } from '../catalog/catalog.js';
import type { CallOptions } from '../connecting/cluster.js';
import type { Requirement } from '../connecting/dropout-tracker.js';
import { countFaults, type Fault, type Faults, RefusalTally } from '../connecting/faults.js';
import { type Level, shareLevel, spareNodes } from '../connecting/levels.js';
import { areOut, detailsOf, tooFewNodes } from '../connecting/shortages.js';
import type { ShareContext } from '../shares/context.js';

/** How long to wait for a node to mark its share as wrong. A liar may never answer. */
const MARKING_LIMIT_MS = 2000;

/** The object has changed and the nodes have freed the old version, so the read must start again from the record. */
export class VersionGone extends Setback {
  constructor(key: string) {
    super(
      'UNAVAILABLE',
      `The version of ${quote(key)} that was being read is no longer kept. Read it again.`,
      { details: { key } },
    );
  }
}

/** So many nodes have lost their shares of an object that it will never be read again. */
export class SharesLost extends RdcdsError {}

/** A chunk as a node has sent it. It must pass `isIntact`, or else a tag. */
export interface Fetched extends Chunk {
  checksums: number[];
  release(): void;
}

export class ObjectShares {
  /** Nodes that cannot serve this version at all. */
  readonly lacking = new Map<number, Fault>();
  /** How many nodes may lie, as long as enough nodes can serve a segment to check that. */
  readonly maxLiars: number;
  /** Nodes that cannot serve some segment, but may serve the others. */
  private readonly partlyDamaged = new Set<number>();
  private readonly caught = new Set<number>();
  private readonly refusals: RefusalTally;
  private readonly lease: Keepalive;
  private isReported = false;
  private isClosed = false;

  constructor(
    readonly context: ShareContext,
    readonly task: Task,
    readonly record: ObjectRecord,
    readonly level: Level,
  ) {
    const { key, created, version } = record;
    this.maxLiars = shareLevel(context.cluster.shape, level);
    this.refusals = new RefusalTally(context.catalog.liarsAt(level));
    this.lease = context.catalog.keepAlive({ type: 'lease', key, created, version }, 0.5, level);
  }

  /** How many nodes a segment may be read without. Once this read has met a lie, fewer may be left out. */
  get requirement(): Requirement {
    const { shape, recentRefusals } = this.context.cluster;
    const [spare, { maxLiars: liars, leastLevel }] = [spareNodes(shape), this];
    return {
      maxDropouts: spare - leastLevel,
      preferredDropouts: leastLevel < liars ? spare - liars : undefined,
      recentRefusals: recentRefusals.reads,
      liars,
      explain: (faults) => this.explain(faults),
    };
  }

  /** The level at which a segment is checked if it is read without these nodes. */
  levelWithout(dropouts: NodeSet): number {
    return Math.min(this.maxLiars, spareNodes(this.context.cluster.shape) - dropouts.size);
  }

  /**
   * A read that names no level would rather go unchecked than fail, with two exceptions. One is after it has met a lie.
   * The other is when nodes have freed this version, since it can then start over with the next and be checked.
   */
  private get leastLevel(): number {
    const mayStepDown =
      this.level === 'auto' && !this.task.hasSeenMismatch && countFaults(this.lacking, 'GONE') === 0;
    return mayStepDown ? 0 : this.maxLiars;
  }

  /** Notes that a segment has been decoded without a check, and tells the user the first time. */
  noteUnchecked(): void {
    const { task, record } = this;
    if (this.leastLevel > 0) throw new VersionGone(record.key);
    const isFirst = task.isVerified && this.maxLiars > 0 && record.key !== SYSTEM_KEY;
    task.isVerified = false;
    if (isFirst) this.context.cluster.reportUnchecked(record.key);
  }

  /** What errors call the object. */
  get subject(): string {
    return this.record.key === SYSTEM_KEY ? 'the sealing key' : quote(this.record.key);
  }

  /** Fetches some columns of one node's share. Rejects with a `Fault`. */
  async fetch(
    node: number,
    range: StripeRange,
    columns: Columns,
    options: Pick<CallOptions, 'busyLimitMs' | 'isWanted'>,
  ): Promise<Fetched> {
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
      upkeep: this.task.isUpkeep,
    };
    const weightBytes = stripes * countColumns(columns) * LANE_BYTES;
    try {
      const { value, payload, release } = await this.context.cluster.call(node, 'read', call, {
        weightBytes,
        meter,
        check,
        ...options,
      });
      this.lease.progressed();
      if (payload.length !== weightBytes) throw garbled();
      return { firstStripe, stripes, columns, bytes: payload, checksums: value.checksums, release };
    } catch (error) {
      let fault = this.refusals.asFault(node, error);
      if (fault.code === 'DAMAGED' || fault.code === 'GONE') {
        if (fault.code === 'GONE' && (await this.isStillCurrent()))
          fault = new Refusal('FAILED', 'it claims to have let go of the current version');
        this.lacking.set(node, fault);
      }
      if (fault.code === 'ROTTEN') this.partlyDamaged.add(node);
      throw fault;
    }
  }

  shareVersion(node: number): number {
    return shareVersionOf(this.record, node, this.context.cluster.shape.nodes);
  }

  isDamaged(node: number): boolean {
    return this.partlyDamaged.has(node) || this.lacking.get(node)?.code === 'DAMAGED';
  }

  /**
   * Reports a node whose share is proven wrong, and asks it to mark the share for repair, which it does for an admin.
   * A marked share is not served at all, though it may be wrong in one segment only. So no more are marked than the
   * object can be read without.
   */
  async condemn(node: number): Promise<void> {
    const { cluster } = this.context;
    const { key, created } = this.record;
    if (this.caught.has(node)) return;
    this.caught.add(node);
    this.task.blame([node]);
    cluster.reportWrong(node, key);
    if (this.lacking.has(node) || this.lacking.size >= this.requirement.maxDropouts) return;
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

  /** Has the keeper check this content, since its shares disagree. Any reader may, and it goes by the log, not the liar. */
  report(): void {
    const { catalog } = this.context;
    const { key, created } = this.record;
    if (this.isReported || !catalog.hasFormat(SINCE_FORMAT.upkeep)) return;
    this.isReported = true;
    // It goes through more nodes than may lie, since a liar could drop it.
    for (let skip = 0; skip <= this.maxLiars; skip++)
      catalog.submitInBackground({ type: 'upkeep', step: { kind: 'report', key, created } }, { skip });
  }

  /** Call it before writing to the caller's memory, which may be in other use once the read has failed or started over. */
  checkOpen(): void {
    this.task.check();
    if (this.isClosed) throw new VersionGone(this.record.key);
  }

  close(): void {
    this.isClosed = true;
    this.lease.stop();
  }

  /** No honest node frees the current version. A liar could claim so, to keep a read from stepping down to level 0. */
  private async isStillCurrent(): Promise<boolean> {
    if (this.level !== 'auto') return false;
    const { key, created, version } = this.record;
    const found = await this.context.catalog
      .lookUp(key, { created, check: this.task.check })
      .catch(() => undefined);
    return found?.record?.version === version;
  }

  private explain(faults: Faults): RdcdsError {
    const { subject } = this;
    const verify = this.leastLevel;
    const { shape } = this.context.cluster;
    const { nodes, readThreshold } = shape;
    if (countFaults(faults, 'GONE') > 0) return new VersionGone(this.record.key);
    const reading = verify > 0 ? `Verifying ${subject} at level ${verify}` : `Reading ${subject}`;
    const neededNodes = readThreshold + verify;
    const needs = `${reading} needs ${neededNodes} of ${nodes} nodes`;
    const { key } = this.record;
    if (countFaults(faults, 'DAMAGED', 'ROTTEN') > spareNodes(shape)) {
      const details = { key, nodes: detailsOf(faults), neededNodes };
      return new SharesLost(
        'CORRUPT',
        `${needs}, but ${areOut(faults)}. Too few shares are whole to repair it.`,
        { details },
      );
    }
    const possibleVerify = spareNodes(shape) - faults.size;
    // Once some node has lied, advising a weaker check would invite wrong bytes.
    const isPossible = possibleVerify >= 0 && !this.task.hasSeenMismatch;
    return tooFewNodes({
      needs,
      neededNodes,
      nodes,
      faults,
      advice: isPossible ? 'lowerVerify' : undefined,
      details: { key, ...(isPossible && { possibleVerify }) },
    });
  }
}

export function isIntact({ bytes, stripes, columns, checksums }: Fetched): boolean {
  return (
    bytes.length === stripes * countColumns(columns) * LANE_BYTES &&
    matchesChecksums(bytes, stripes, checksums)
  );
}

export function garbled(): Refusal {
  return new Refusal('GARBLED', 'its share failed the checksum on the way');
}
