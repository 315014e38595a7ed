import { type Call, Refusal } from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import type { Blobs } from './blobs.js';
import { type Layer, layerOf } from './layers.js';
import { needsRepair, type Share, type ShareIndex, segmentsOf, withSegments } from './share-index.js';
import type { ShareVersion } from './share-reader.js';
import type { Staging } from './staging.js';

/** The node's side of scrub and repair. */
export class Healing {
  constructor(
    private readonly context: NodeContext,
    private readonly index: ShareIndex,
    private readonly blobs: Blobs,
    private readonly staging: Staging,
  ) {}

  condemn(call: Call<'condemn'>): void {
    const share = this.current(call);
    if (share.lostThrough > 0 && !call.discard) return;
    if (call.discard) {
      for (const segment of segmentsOf(share)) this.replaceThrough(share, segment, share.version, undefined);
    }
    this.index.markDamaged(share, 'a client found it wrong');
  }

  /** Swaps in a rebuilt share, if this node holds every increment that came after it. */
  install(call: Call<'install'>): void {
    const { attempt, version, shareVersion, segments } = call;
    try {
      const share = this.current(call);
      if (!needsRepair(share)) return;
      const repaired = withSegments(share, 0, segments);
      const holdsAllLater =
        share.lostThrough <= version &&
        Array.from(segmentsOf(share)).every((segment) => this.holdsAllAfter(share, segment, call));
      if (!holdsAllLater) throw new Refusal('GONE', 'the rebuilt share is too old');
      for (let segment = 0; segment < segments; segment++) {
        if (!this.staging.has(attempt, segment, share))
          throw new Refusal('GONE', 'the rebuilt share is incomplete');
      }
      for (const segment of segmentsOf(repaired)) {
        const chunk = segment < segments ? this.staging.take(attempt, segment, share) : undefined;
        this.replaceThrough(share, segment, version, chunk && layerOf(chunk, shareVersion));
      }
      this.index.save({ ...repaired, lostThrough: 0, rotten: false, floor: shareVersion }, share);
      this.context.log.info({ key: share.key, version }, 'a share was repaired');
    } finally {
      this.staging.discard(attempt);
    }
  }

  private current({ key, created }: Call<'condemn' | 'install'>): Share {
    const record = this.context.catalog.record(key);
    const share = record?.created === created ? this.index.reconcile(record) : undefined;
    if (!share) throw new Refusal('GONE', 'the object was deleted or replaced');
    return share;
  }

  private holdsAllAfter(share: Share, segment: number, { version, shareVersion }: ShareVersion): boolean {
    const row = this.index.segment(share, segment);
    // Folded increments cannot be told apart, and a lost row may have listed some.
    return row ? row.base <= version : share.version === shareVersion;
  }

  private replaceThrough(share: Share, segment: number, version: number, sum: Layer | undefined): void {
    const before = this.index.segment(share, segment);
    const layers = before?.layers ?? [];
    for (const layer of layers) if (layer.version <= version) this.blobs.release(layer.blob);
    const later = layers.filter((layer) => layer.version > version);
    const row = sum ? { base: sum.version, layers: [sum, ...later] } : { base: 0, layers: later };
    this.index.saveSegment(share.created, segment, row, before);
  }
}
