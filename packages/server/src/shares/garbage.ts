import { type Columns, subtractColumns } from '@rdcds/coding/shares';
import { type ObjectRecord, RETENTION_EPOCHS } from '@rdcds/protocol';
import * as z from 'zod';
import { type NodeContext, yieldToRequests } from '../context.js';
import { numberKey, plainForm } from '../storage/rows.js';
import { PREFIX, Table } from '../storage/table.js';
import type { Blobs } from './blobs.js';
import { hasSuperseded, historyKey, type Segment, type Share, type ShareIndex } from './share-index.js';

const SEGMENTS_PER_STEP = 64;

/**
 * What to free: the whole share, or else a segment's layers from before a fold, its former keys, or its dropped parts.
 */
const supersededSchema = z.strictObject({
  created: z.number(),
  folded: z.strictObject({ segment: z.number(), base: z.number() }).optional(),
  formerKeys: z.literal(true).optional(),
  parts: z.literal(true).optional(),
});
type Superseded = z.infer<typeof supersededSchema>;

const QUEUE_FORM = plainForm(supersededSchema);

/** Gives back the space of superseded versions, once no reader can still want them. */
export class Garbage {
  private readonly queue: Table<Superseded>;

  constructor(
    private readonly context: NodeContext,
    private readonly index: ShareIndex,
    private readonly blobs: Blobs,
  ) {
    this.queue = new Table(context.store, PREFIX.garbage, QUEUE_FORM);
  }

  get isPending(): boolean {
    return this.blobs.isRemoving || this.queue.scan('', 1).length > 0;
  }

  /** Whether it has yet to free a deleted share older than `deletedBefore`, or layers superseded up to `changedThrough`. */
  holds(deletedBefore: number, changedThrough: number): boolean {
    for (const [, { created, folded, formerKeys, parts }] of this.queue.rows()) {
      const row = folded && this.index.history.get(historyKey(created, folded.segment, folded.base));
      if (row && hasSuperseded(row, changedThrough)) return true;
      if (
        !folded &&
        !formerKeys &&
        !parts &&
        (this.index.share(created)?.version ?? deletedBefore) < deletedBefore
      )
        return true;
    }
    return false;
  }

  retire(created: number): void {
    const share = this.index.share(created);
    if (!share || share.retired) return;
    this.index.save({ ...share, retired: true }, share);
    this.enqueue({ created });
  }

  keepForReaders(created: number, segment: number, base: number, before: Segment): void {
    this.index.history.put(historyKey(created, segment, base), before);
    this.enqueue({ created, folded: { segment, base } });
  }

  keepFormerKeys(created: number): void {
    this.enqueue({ created, formerKeys: true });
  }

  /** Queues the freeing of the parts that an upload replaced or left out. No reader can want their bytes. */
  prune({ created, parts }: ObjectRecord): void {
    if (parts?.dropped && this.index.share(created)) this.enqueue({ created, parts: true });
  }

  async collect(): Promise<void> {
    for (const page of this.queue.pages('', numberKey(this.context.catalog.state.epoch + 1))) {
      for (const [row, item] of page) {
        const { created, folded } = item;
        if (item.formerKeys) this.dropFormerKeys(created);
        else if (item.parts) await this.dropUnusedSegments(created);
        else if (this.oldestRead(created) < (folded?.base ?? Number.POSITIVE_INFINITY)) this.enqueue(item);
        else if (folded) this.dropHistory(historyKey(created, folded.segment, folded.base));
        else await this.dropShare(created);
        this.queue.delete(row);
      }
      await yieldToRequests(this.context);
    }
  }

  private enqueue(item: Superseded): void {
    const due = this.context.catalog.state.epoch + RETENTION_EPOCHS;
    const subject = historyKey(item.created, item.folded?.segment ?? 0, item.folded?.base ?? 0);
    this.queue.put(numberKey(due) + subject + (item.formerKeys ? 'k' : item.parts ? 'p' : ''), item);
  }

  private oldestRead(created: number): number {
    const share = this.index.share(created);
    const keys = share ? [share.key, ...share.formerKeys.map(([key]) => key)] : [];
    return Math.min(...keys.map((key) => this.context.catalog.oldestLeasedVersion({ key, created })));
  }

  private dropFormerKeys(created: number): void {
    const { catalog } = this.context;
    const share = this.index.share(created);
    if (!share) return;
    const formerKeys = share.formerKeys.filter(
      ([key, , epoch]) => epoch > catalog.state.epoch || catalog.isLeased({ key, created }),
    );
    this.index.save({ ...share, formerKeys }, share);
    if (formerKeys.length > 0) this.keepFormerKeys(created);
  }

  private async dropShare(created: number): Promise<void> {
    for (let share = this.index.share(created); share; share = this.index.share(created)) {
      const segments = this.dropSome(share, share.segments);
      // Raising `floor` refuses late readers, who would otherwise take the dropped segments for zeros.
      if (segments.length > 0) this.index.save({ ...share, segments, floor: Number.MAX_SAFE_INTEGER }, share);
      else return this.index.shares.delete(numberKey(created));
      await yieldToRequests(this.context);
    }
  }

  /** Frees the segments that no part uses. It reads the current catalog, so it also works after a snapshot. */
  private async dropUnusedSegments(created: number): Promise<void> {
    const { catalog } = this.context;
    let share = this.index.share(created);
    const parts = share && catalog.recordOfContent(share.key, created)?.parts;
    if (!parts) return;
    // A segment is never used again, so these stay unused whatever happens meanwhile.
    const unused = subtractColumns([[0, parts.end]], catalog.parts.segments(created));
    const others = subtractColumns([[0, Number.MAX_SAFE_INTEGER]], unused);
    for (let held = subtractColumns(share?.segments ?? [], others); share && held.length > 0; ) {
      const [first, count] = firstStepOf(held);
      const segments = this.dropSome(share, held);
      this.index.save({ ...share, segments, prunedAt: Math.max(share.prunedAt, parts.dropped) }, share);
      held = subtractColumns(held, [[first, count]]);
      await yieldToRequests(this.context);
      share = this.index.share(created);
    }
  }

  /** Drops the first few segments of `runs`, and returns the segments that the share has left. */
  private dropSome(share: Share, runs: Columns): Columns {
    const [first, count] = firstStepOf(runs);
    for (let segment = first; segment < first + count; segment++) {
      const row = this.index.segment(share, segment);
      this.release(row);
      if (!share.soleChunk) this.index.deleteSegment(share.created, segment, row);
    }
    return count > 0 ? subtractColumns(share.segments, [[first, count]]) : [];
  }

  private dropHistory(key: string): void {
    this.release(this.index.history.get(key));
    this.index.history.delete(key);
  }

  private release(row: Segment | undefined): void {
    for (const { blob } of row?.layers ?? []) this.blobs.release(blob);
  }
}

function firstStepOf(runs: Columns): [first: number, count: number] {
  const [first = 0, length = 0] = runs[0] ?? [];
  return [first, Math.min(length, SEGMENTS_PER_STEP)];
}
