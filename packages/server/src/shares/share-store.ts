// A node's shares follow the catalog: staged data becomes part of a share only when the log commits it. A
// share that may lack an increment is marked as damaged, and is never served as if it were whole.
import type { Call } from '@rdcds/protocol';
import type { Effects } from '../catalog/entries.js';
import type { NodeContext } from '../context.js';
import type { Disk } from '../storage/disk.js';
import { Audit } from './audit.js';
import { Blobs, type SpaceLimits } from './blobs.js';
import { CommitApplier } from './commit-applier.js';
import { Folding } from './folding.js';
import { Garbage } from './garbage.js';
import { LayerReader } from './layers.js';
import { Repairs } from './repairs.js';
import { ShareIndex } from './share-index.js';
import { ShareReader } from './share-reader.js';
import { Staging } from './staging.js';

/** This node's shares, kept in step with the catalog. */
export class ShareStore {
  readonly blobs: Blobs;
  readonly index: ShareIndex;
  readonly staging: Staging;
  readonly reader: ShareReader;
  readonly garbage: Garbage;
  readonly repairs: Repairs;
  readonly audit: Audit;
  private readonly commitApplier: CommitApplier;
  private readonly folding: Folding;
  private tidying = false;
  private newEpoch = false;

  constructor(
    private readonly context: NodeContext,
    disk: Pick<Disk, 'engine' | 'files' | 'packs'>,
    limits: SpaceLimits,
  ) {
    this.blobs = new Blobs(context, disk, limits);
    const layers = new LayerReader(this.blobs, context.pool);
    this.index = new ShareIndex(context, {
      onRenamed: (created) => this.garbage.keepFormerKeys(created),
      settle: (created, segment) => this.commitApplier.settle(created, segment),
    });
    this.staging = new Staging(context, this.blobs);
    this.reader = new ShareReader(context, this.index, layers);
    this.garbage = new Garbage(context, this.index, this.blobs);
    this.repairs = new Repairs(context, this.index, this.blobs, this.staging, this.garbage);
    this.audit = new Audit(context, this.index, this.reader, this.garbage);
    this.folding = new Folding(context, this.index, this.blobs, layers, this.garbage);
    this.commitApplier = new CommitApplier(context, this.index, this.blobs, this.staging, this.folding);
  }

  /** Frees orphaned blobs and resumes unfinished commits, which the last stop may have left. */
  async start(): Promise<void> {
    await this.blobs.removeOrphans();
    this.commitApplier.resume();
  }

  /**
   * Applies a command's effects to the shares. It runs in the command's own transaction, so that happens exactly once.
   */
  follow({ commit, finished, retired, relocated }: Effects): void {
    if (commit) this.commitApplier.apply(commit);
    if (finished) this.staging.discard(finished);
    if (relocated) for (const record of relocated) this.audit.check(record);
    if (retired) for (const created of retired) this.garbage.retire(created);
    if (this.folding.hasUrgentWork) this.tidy();
  }

  /** Catches up after a snapshot. The node had applied the log only up to `versionBefore`. */
  followSnapshot(versionBefore: number): void {
    for (const commit of this.context.catalog.unconfirmedCommitsAfter(versionBefore)) {
      this.follow({ outcome: {}, commit, finished: commit.attempt });
    }
    this.audit.reconcile();
  }

  /** Whether old shares or layers of that kind are still on the disk. It has those that wait for a fold folded at once. */
  async holdsSuperseded({ deletedBefore, changedThrough }: Call<'holdsSuperseded'>): Promise<boolean> {
    if (this.folding.hasten(changedThrough)) this.tidy();
    else if (!this.garbage.holds(deletedBefore, changedThrough)) return !(await this.blobs.finishRemoving());
    return true;
  }

  beginEpoch(): void {
    this.staging.discardExpired();
    this.newEpoch = true;
    this.tidy();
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
