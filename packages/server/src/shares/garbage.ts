import { subtractColumns } from '@rdcds/coding/shares';
import { RETENTION_EPOCHS } from '@rdcds/protocol';
import { breathe, type NodeContext } from '../context.js';
import { numberKey } from '../storage/rows.js';
import { PREFIX, Table } from '../storage/table.js';
import type { Blobs } from './blobs.js';
import { historyKey, type Segment, type ShareIndex, segmentKey } from './share-index.js';

const SEGMENTS_PER_STEP = 64;

/** A whole share, or what one of its segments was before a fold. */
type Superseded = { created: number; folded?: { segment: number; base: number } };

/** Gives back the space of superseded versions, once no reader can still want them. */
export class Garbage {
  private readonly queue: Table<Superseded>;

  constructor(
    private readonly context: NodeContext,
    private readonly index: ShareIndex,
    private readonly blobs: Blobs,
  ) {
    this.queue = new Table(context.store, PREFIX.garbage);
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

  async collect(): Promise<void> {
    for (const page of this.queue.pages('', numberKey(this.context.catalog.state.epoch + 1))) {
      for (const [row, item] of page) {
        const { created, folded } = item;
        const key = this.index.share(created)?.key ?? '';
        const oldestRead = this.context.catalog.oldestLeasedVersion({ key, created });
        if (oldestRead < (folded?.base ?? Number.POSITIVE_INFINITY)) this.enqueue(item);
        else if (folded) this.drop(this.index.history, historyKey(created, folded.segment, folded.base));
        else while (this.dropSomeSegments(created)) await breathe(this.context);
        this.queue.delete(row);
      }
      await breathe(this.context);
    }
  }

  private enqueue(item: Superseded): void {
    const due = this.context.catalog.state.epoch + RETENTION_EPOCHS;
    this.queue.put(
      numberKey(due) + historyKey(item.created, item.folded?.segment ?? 0, item.folded?.base ?? 0),
      item,
    );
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
