import { type Columns, unionColumns } from '@rdcds/coding/shares';
import { Refusal } from '@rdcds/protocol';
import { breathe, type NodeContext } from '../context.js';
import { invariant } from '../invariant.js';
import { numberIn, numberKey } from '../storage/rows.js';
import type { Blobs } from './blobs.js';
import { type ChunkDrafts, draftChunks, inBands } from './drafts.js';
import type { Garbage } from './garbage.js';
import { type Extent, type Layer, type LayerReader, layerOf, UnreadableLayer } from './layers.js';
import {
  isFolded,
  needsRepair,
  type Segment,
  type Share,
  type ShareIndex,
  segmentKey,
} from './share-index.js';

const MAX_LAYERS = 64;
const MAX_UNFOLDABLE_LAYERS = 4 * MAX_LAYERS;
/** A segment is folded once reading it costs this many whole segments. */
const MAX_OVERHEAD = 4;
const IDLE_EPOCHS = 2;

/**
 * Sums a segment's layers, and keeps the sum without its zeros. It is written anew and switched to in one transaction,
 * so a crash can neither lose an increment nor add it twice.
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

  /** Takes note of a segment that has just gained a layer. */
  consider(created: number, segment: number, { layers }: Segment): void {
    const stripes = layers.reduce((sum, layer) => sum + layer.stripes, 0);
    if (layers.length >= MAX_LAYERS || stripes > MAX_OVERHEAD * this.context.layout.segmentStripes) {
      this.urgent.add(segmentKey(created, segment));
    }
  }

  /** Folds the segments that are slow to read. */
  async foldUrgent(): Promise<void> {
    for (const key of [...this.urgent]) {
      await this.fold(key);
      this.urgent.delete(key);
    }
  }

  /** Folds the shares that have come to rest, until `shouldPause` says that other work is waiting. */
  async foldIdle(shouldPause: () => boolean): Promise<void> {
    for (let cursor = ''; ; ) {
      const key = this.index.unfolded.scan(cursor, 1)[0]?.[0];
      if (key === undefined) return;
      const created = numberIn(key);
      const changedEpoch = this.index.share(created)?.changedEpoch ?? 0;
      const folded = this.context.catalog.state.epoch >= changedEpoch + IDLE_EPOCHS && (await this.fold(key));
      if (folded && shouldPause()) return;
      cursor = folded ? `${key}\0` : numberKey(created + 1);
      await breathe(this.context);
    }
  }

  private async fold(key: string): Promise<boolean> {
    const share = this.index.share(numberIn(key));
    const segment = numberIn(key, 1);
    const before = share && this.index.segment(share, segment);
    if (!share || share.retired || !before || isFolded(before)) return false;
    // A repair holds a lease, and needs the increments since then one by one.
    if (needsRepair(share) && this.context.catalog.isLeased(share)) return false;
    if (share.lostThrough > 0) return this.trim(share, segment, before);
    const extent = hullOf(before.layers);
    try {
      const { bytes, checksums } = await this.reader.sum(share.field, before.layers, extent);
      const drafts = await draftChunks(this.blobs, inBands(this.context, { ...extent, bytes, checksums }), 0);
      const switched = this.switchTo(drafts, share.created, segment, before);
      if (!drafts.borrowsBytes) this.context.pool.give(bytes);
      return switched;
    } catch (error) {
      // Short of room or resources: the next epoch tries again.
      if (error instanceof Refusal) return false;
      if (!(error instanceof UnreadableLayer)) throw error;
      const current = this.unchanged(share.created, segment, before);
      if (!current) return false;
      // Increments that can never be folded must not pile up for ever.
      if (before.layers.length > MAX_UNFOLDABLE_LAYERS) this.index.markDamaged(current.share, error.message);
      else this.index.markRotten(current.share, error.message);
      return false;
    }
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

  /** The share and segment as they are now, if they are still whole and begin with the same layers. */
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

  /** A lost share needs only the increments that come during its repair. */
  private trim(share: Share, segment: number, before: Segment): boolean {
    for (const { blob } of before.layers) this.blobs.release(blob);
    this.index.saveSegment(share.created, segment, { base: 0, layers: [] }, before);
    this.index.markDamaged(share, 'increments were dropped');
    return true;
  }
}

function hullOf(layers: readonly Layer[]): Extent {
  const firstStripe = layers.reduce(
    (min, layer) => Math.min(min, layer.firstStripe),
    Number.MAX_SAFE_INTEGER,
  );
  const end = layers.reduce((max, layer) => Math.max(max, layer.firstStripe + layer.stripes), 0);
  const columns = layers.reduce<Columns>((union, layer) => unionColumns(union, layer.columns), []);
  return { firstStripe, stripes: end - firstStripe, columns };
}
