// A node's shares follow the catalog: staged data becomes part of a share only when the log commits it. A
// share that may lack an increment is marked as damaged, and is never served as if it were whole.
import { unionColumns } from '@rdcds/coding/shares';
import { shareVersionOf } from '@rdcds/protocol';
import type { Commit, Effects } from '../catalog/entries.js';
import type { NodeContext } from '../context.js';
import { invariant } from '../invariant.js';
import type { Disk } from '../storage/disk.js';
import { Audit } from './audit.js';
import { Blobs, type SpaceLimits } from './blobs.js';
import { Folding } from './folding.js';
import { Garbage } from './garbage.js';
import { Healing } from './healing.js';
import { LayerReader, layerOf } from './layers.js';
import { hasSegments, type Share, ShareIndex, zeroShare } from './share-index.js';
import { ShareReader } from './share-reader.js';
import { Staging } from './staging.js';

/** This node's shares, kept in step with the catalog. */
export class ShareStore {
  readonly blobs: Blobs;
  readonly index: ShareIndex;
  readonly staging: Staging;
  readonly reader: ShareReader;
  readonly garbage: Garbage;
  readonly healing: Healing;
  readonly audit: Audit;
  private readonly folding: Folding;
  private tidying = false;
  private newEpoch = false;

  constructor(
    private readonly context: NodeContext,
    disk: Pick<Disk, 'files' | 'packs'>,
    limits: SpaceLimits,
  ) {
    this.blobs = new Blobs(context, disk, limits);
    const layers = new LayerReader(this.blobs, context.pool);
    this.index = new ShareIndex(context, (created) => this.garbage.keepFormerKeys(created));
    this.staging = new Staging(context, this.blobs);
    this.reader = new ShareReader(context, this.index, layers);
    this.garbage = new Garbage(context, this.index, this.blobs);
    this.healing = new Healing(context, this.index, this.blobs, this.staging, this.garbage);
    this.audit = new Audit(context, this.index, this.reader, this.garbage);
    this.folding = new Folding(context, this.index, this.blobs, layers, this.garbage);
  }

  /** Runs in the transaction that applies the command, so each takes effect here exactly once. */
  follow({ commit, finished, retired, moved }: Effects): void {
    if (commit) this.adopt(commit);
    if (finished) this.staging.discard(finished);
    if (moved) this.audit.check(moved);
    if (retired) for (const created of retired) this.garbage.retire(created);
    if (this.folding.hasUrgentWork) this.tidy();
  }

  /** Catches up with a catalog that came whole, having applied its log only up to `appliedBefore`. */
  followSnapshot(appliedBefore: number): void {
    for (const commit of this.context.catalog.unconfirmedCommitsAfter(appliedBefore)) {
      this.follow({ outcome: {}, commit, finished: commit.attempt });
    }
    this.audit.reconcile();
  }

  beginEpoch(): void {
    this.staging.discardExpired();
    this.newEpoch = true;
    this.tidy();
  }

  /** Turns the staged chunks that a commit names into layers. No share byte moves. */
  private adopt(commit: Commit): void {
    const { node, catalog, shape } = this.context;
    const { key, created, field, version, shift = 0 } = commit;
    const runs = commit.runs.filter((run) => run.participants.includes(node));
    if (runs.length === 0) return;
    const before = created === version ? undefined : this.index.shareUnder(created, key);
    const share = before ? { ...before } : zeroShare(key, created, field);
    invariant(share.version < version, "a share's commits are applied once, and in order");
    const hasGap =
      share.version !==
      (created === version ? 0 : shareVersionOf({ key, shares: commit.previous }, node, shape.nodes));
    // Asked first, so that the work is bounded by what was uploaded, and not by what a commit claims.
    let isComplete =
      !hasGap && runs.every(({ segment, count }) => this.staging.hasSegments(commit.attempt, segment, count));
    for (const { segment, count, round } of isComplete ? runs : []) {
      for (let index = segment; index < segment + count; index++) {
        if (!this.addLayer(commit, share, index, round)) isComplete = false;
      }
      const first = segment + shift;
      if (share.segments.length === 0) share.segments = [[first, count]];
      else if (!hasSegments(share, first, count))
        share.segments = unionColumns(share.segments, [[first, count]]);
    }
    share.version = version;
    share.format = commit.format ?? share.format;
    share.changedEpoch = catalog.state.epoch;
    if (isComplete) this.index.save(share, before);
    else this.index.markDamaged(share, 'committed increments are missing');
  }

  private addLayer(
    { attempt, version, shift = 0 }: Commit,
    share: Share,
    staged: number,
    round: number,
  ): boolean {
    const segment = staged + shift;
    const before = this.index.segment(share, segment);
    const chunks = this.staging.take(attempt, staged, share, round);
    const layers = before?.layers.slice() ?? [];
    for (const chunk of chunks)
      layers.push(layerOf(chunk, version, shift * this.context.layout.segmentStripes));
    const row = { base: before?.base ?? 0, layers };
    this.index.saveSegment(share.created, segment, row, before);
    this.folding.consider(share.created, segment, row);
    return before !== undefined && chunks.length > 0;
  }

  private tidy(): void {
    if (this.tidying) return;
    this.tidying = true;
    const hasWork = (): boolean => this.newEpoch || this.folding.hasUrgentWork;
    this.context.background(async () => {
      while (hasWork()) {
        await this.folding.foldUrgent();
        if (!this.newEpoch) continue;
        this.newEpoch = false;
        await this.garbage.collect();
        await this.folding.foldIdle(hasWork);
      }
      this.tidying = false;
    });
  }
}
