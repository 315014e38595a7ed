import { type Columns, unionColumns } from '@rdcds/coding/shares';
import { Refusal } from '@rdcds/protocol';
import { type NodeContext, yieldToRequests } from '../context.js';
import { invariant } from '../invariant.js';
import { numberIn, numberKey } from '../storage/rows.js';
import type { Blobs } from './blobs.js';
import { type CheckedChunk, type ChunkDrafts, draftChunks, inBands } from './drafts.js';
import type { Garbage } from './garbage.js';
import { type Extent, type Layer, type LayerReader, layerOf, UnreadableLayer } from './layers.js';
import {
  hasSuperseded,
  isFolded,
  needsRepair,
  type Segment,
  type Share,
  type ShareIndex,
  segmentKey,
} from './share-index.js';

const MAX_LAYERS = 64;
const MAX_UNFOLDABLE_LAYERS = 4 * MAX_LAYERS;
/** A segment is folded at once when its layers add up to more than this many whole segments. */
const MAX_OVERHEAD = 4;
const IDLE_EPOCHS = 2;
const HASTENED_AT_ONCE = 256;

/**
 * Folding replaces a segment's layers by their sum, less its zeros. The sum is written as new blobs, and one
 * transaction switches to them. So a crash can neither lose an increment nor add it twice.
 */
export class Folding {
  private readonly urgent = new Set<string>();

  constructor(
    private readonly context: NodeContext,
    private readonly index: ShareIndex,
    private readonly blobs: Blobs,
    private readonly reader: LayerReader,
    private readonly garbage: Garbage,
  ) {}

  get hasUrgentWork(): boolean {
    return this.urgent.size > 0;
  }

  /** Called when a segment has gained a layer. It queues an urgent fold if the segment has become slow to read. */
  consider(created: number, segment: number, { layers }: Segment): void {
    const stripes = layers.reduce((sum, layer) => sum + layer.stripes, 0);
    if (layers.length >= MAX_LAYERS || stripes > MAX_OVERHEAD * this.context.layout.segmentStripes) {
      this.urgent.add(segmentKey(created, segment));
    }
  }

  /** Queues urgent folds for some segments with layers that were superseded by `version`. Returns whether there are any. */
  hasten(version: number): boolean {
    let found = 0;
    for (const [key] of this.index.unfolded.rows()) {
      const share = this.index.share(numberIn(key));
      const row = share && this.index.segment(share, numberIn(key, 1));
      if (!row || !hasSuperseded(row, version)) continue;
      this.urgent.add(key);
      if (++found === HASTENED_AT_ONCE) break;
    }
    return found > 0;
  }

  /** Folds the segments that are slow to read, or were hastened. */
  async foldUrgent(): Promise<void> {
    for (const key of [...this.urgent]) {
      await this.fold(key);
      this.urgent.delete(key);
    }
  }

  /** Folds the shares that have not changed for a while, until `shouldPause` says that other work is waiting. */
  async foldIdle(shouldPause: () => boolean): Promise<void> {
    for (let cursor = ''; ; ) {
      const key = this.index.unfolded.scan(cursor, 1)[0]?.[0];
      if (key === undefined) return;
      const created = numberIn(key);
      const changedEpoch = this.index.share(created)?.changedEpoch ?? 0;
      const folded = this.context.catalog.state.epoch >= changedEpoch + IDLE_EPOCHS && (await this.fold(key));
      if (folded && shouldPause()) return;
      cursor = folded ? `${key}\0` : numberKey(created + 1);
      await yieldToRequests(this.context);
    }
  }

  private async fold(key: string): Promise<boolean> {
    const share = this.index.share(numberIn(key));
    const segment = numberIn(key, 1);
    const before = share && this.index.segment(share, segment);
    if (!share || share.retired || !before || isFolded(before)) return false;
    // A repair holds a lease while it runs, and needs the increments since its start to stay separate layers.
    if (needsRepair(share) && this.context.catalog.isLeased(share)) return false;
    if (share.lostThrough > 0) return this.trim(share, segment, before);
    const extent = boundingExtent(before.layers);
    try {
      const { bytes, checksums } = await this.reader.sum(share.field, before.layers, extent);
      const drafts = await this.store({ ...extent, bytes, checksums });
      const switched = this.switchTo(drafts, share.created, segment, before);
      if (!drafts.borrowsBytes) this.context.pool.give(bytes);
      return switched;
    } catch (error) {
      // The node is short of space or resources, and the next epoch tries again.
      if (error instanceof Refusal) return false;
      if (!(error instanceof UnreadableLayer)) throw error;
      const current = this.unchanged(share.created, segment, before);
      if (!current) return false;
      // These layers can never be folded. Marking the whole share as damaged lets them be dropped before they pile up.
      if (before.layers.length > MAX_UNFOLDABLE_LAYERS) this.index.markDamaged(current.share, error.message);
      else this.index.markRotten(current.share, error.message);
      return false;
    }
  }

  /** A fold frees space in the end, so it may use the headroom that uploads must leave. */
  private store(sum: CheckedChunk): Promise<ChunkDrafts> {
    return draftChunks(this.blobs, inBands(sum), 0);
  }

  private switchTo(drafts: ChunkDrafts, created: number, segment: number, before: Segment): boolean {
    const current = this.unchanged(created, segment, before);
    if (!current) {
      drafts.discard();
      return false;
    }
    const base = before.layers.at(-1)?.version;
    invariant(base !== undefined, 'only a segment with layers is folded');
    const layers = [
      ...drafts.keep().map((band) => layerOf(band, base)),
      ...current.row.layers.slice(before.layers.length),
    ];
    this.index.saveSegment(created, segment, { base, layers }, current.row);
    this.garbage.keepForReaders(created, segment, base, before);
    return true;
  }

  /**
   * Rereads the share and segment after a wait. Returns undefined if the share is gone or damaged, or the layers
   * differ.
   */
  private unchanged(
    created: number,
    segment: number,
    before: Segment,
  ): { share: Share; row: Segment } | undefined {
    const share = this.index.share(created);
    const row = share && this.index.segment(share, segment);
    if (!share || share.retired || share.lostThrough > 0 || !row) return undefined;
    const isSame = before.layers.every((layer, position) => layer.blob.id === row.layers[position]?.blob.id);
    return isSame ? { share, row } : undefined;
  }

  /** Drops the layers of a damaged share's segment. Its repair needs only the increments that arrive while it runs. */
  private trim(share: Share, segment: number, before: Segment): boolean {
    for (const { blob } of before.layers) this.blobs.release(blob);
    this.index.saveSegment(share.created, segment, { base: 0, layers: [] }, before);
    this.index.markDamaged(share, 'increments were dropped');
    return true;
  }
}

function boundingExtent(layers: readonly Layer[]): Extent {
  const firstStripe = layers.reduce(
    (min, layer) => Math.min(min, layer.firstStripe),
    Number.MAX_SAFE_INTEGER,
  );
  const end = layers.reduce((max, layer) => Math.max(max, layer.firstStripe + layer.stripes), 0);
  const columns = layers.reduce<Columns>((union, layer) => unionColumns(union, layer.columns), []);
  return { firstStripe, stripes: end - firstStripe, columns };
}
