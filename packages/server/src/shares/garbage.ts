import { subtractColumns } from '@rdcds/coding/shares';
import { RETENTION_EPOCHS } from '@rdcds/protocol';
import { z } from 'zod';
import { breathe, type NodeContext } from '../context.js';
import { numberKey, plainForm } from '../storage/rows.js';
import { PREFIX, Table } from '../storage/table.js';
import type { Blobs } from './blobs.js';
import { historyKey, type Segment, type ShareIndex, segmentKey } from './share-index.js';

const SEGMENTS_PER_STEP = 64;

/** A whole share, what one of its segments was before a fold, or the keys that it had before a rename. */
const supersededSchema = z.strictObject({
  created: z.number(),
  folded: z.strictObject({ segment: z.number(), base: z.number() }).optional(),
  formerKeys: z.literal(true).optional(),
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

  async collect(): Promise<void> {
    for (const page of this.queue.pages('', numberKey(this.context.catalog.state.epoch + 1))) {
      for (const [row, item] of page) {
        const { created, folded } = item;
        if (item.formerKeys) this.dropFormerKeys(created);
        else if (this.oldestRead(created) < (folded?.base ?? Number.POSITIVE_INFINITY)) this.enqueue(item);
        else if (folded) this.drop(this.index.history, historyKey(created, folded.segment, folded.base));
        else while (this.dropSomeSegments(created)) await breathe(this.context);
        this.queue.delete(row);
      }
      await breathe(this.context);
    }
  }

  private enqueue(item: Superseded): void {
    const due = this.context.catalog.state.epoch + RETENTION_EPOCHS;
    const subject = historyKey(item.created, item.folded?.segment ?? 0, item.folded?.base ?? 0);
    this.queue.put(numberKey(due) + subject + (item.formerKeys ? 'k' : ''), item);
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

  /** Whether any are left. */
  private dropSomeSegments(created: number): boolean {
    const share = this.index.share(created);
    if (!share) return false;
    const [first = 0, length = 0] = share.segments[0] ?? [];
    const count = Math.min(length, SEGMENTS_PER_STEP);
    for (let segment = first; segment < first + count; segment++) {
      const key = segmentKey(created, segment);
      if (this.drop(this.index.segments, key) > 1) this.index.unfolded.delete(key);
    }
    const segments = count > 0 ? subtractColumns(share.segments, [[first, count]]) : [];
    // The floor stops a late reader from taking the dropped segments for holes.
    if (segments.length > 0) this.index.save({ ...share, segments, floor: Number.MAX_SAFE_INTEGER }, share);
    else this.index.shares.delete(numberKey(created));
    return segments.length > 0;
  }

  private drop(table: Table<Segment>, key: string): number {
    const layers = table.get(key)?.layers ?? [];
    for (const { blob } of layers) this.blobs.release(blob);
    table.delete(key);
    return layers.length;
  }
}
