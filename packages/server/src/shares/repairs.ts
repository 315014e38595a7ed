import { unionColumns } from '@rdcds/coding/shares';
import { type Call, isWithheld, type ObjectRecord, Refusal, vectorOfAttempt } from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import type { Blobs } from './blobs.js';
import type { Garbage } from './garbage.js';
import { type Layer, layerOf } from './layers.js';
import { hasSegments, needsRepair, type Share, type ShareIndex, segmentsOf } from './share-index.js';
import type { ShareVersion } from './share-reader.js';
import type { Staging } from './staging.js';

/** The node's side of scrub and repair. */
export class Repairs {
  constructor(
    private readonly context: NodeContext,
    private readonly index: ShareIndex,
    private readonly blobs: Blobs,
    private readonly staging: Staging,
    private readonly garbage: Garbage,
  ) {}

  condemn(call: Call<'condemn'>): void {
    const { share, record } = this.current(call);
    // Emptying a share of an open sum would leave the later contributions alone in it.
    if (isWithheld(record)) throw openSum();
    // A share that is marked can be replaced. Under a compliance lock only the node's own checks may mark one.
    const locked = !needsRepair(share) && this.context.catalog.protection.rejectionOfShareChange(record);
    if (locked) throw new Refusal('FORBIDDEN', 'its share is under a compliance lock', locked.details);
    if (share.lostThrough > 0 && !call.discard) return;
    if (call.discard) {
      for (const segment of segmentsOf(share)) this.replaceThrough(share, segment, share.version, []);
    }
    this.index.markDamaged(share, 'a client found it wrong');
  }

  /** Swaps in a rebuilt share, if this node holds every increment that came after it. */
  install(call: Call<'install'>): void {
    const { attempt, version, shareVersion } = call;
    const rebuilt = { segments: unionColumns(call.runs ?? [[0, call.segments]], []) };
    // It is refused before the `finally`, so that the contribution stays staged.
    if (vectorOfAttempt(attempt) !== undefined) throw new Refusal('FORBIDDEN', 'a contribution is no share');
    try {
      const { share, record } = this.current(call);
      if (isWithheld(record) || (record.vector?.minContributions && version < record.vector.closed))
        throw openSum();
      if (!needsRepair(share)) return;
      const repaired = { ...share, segments: unionColumns(share.segments, rebuilt.segments) };
      const holdsAllLater =
        share.lostThrough <= version &&
        Array.from(segmentsOf(share)).every((segment) => this.holdsAllAfter(share, segment, call));
      if (!holdsAllLater) throw new Refusal('GONE', 'the rebuilt share is too old');
      if (
        !rebuilt.segments.every(([segment, count]) => this.staging.holds(attempt, share, { segment, count }))
      )
        throw new Refusal('GONE', 'the rebuilt share is incomplete');
      for (const segment of segmentsOf(repaired)) {
        const isRebuilt = hasSegments(rebuilt, segment, 1);
        const chunks = isRebuilt ? this.staging.take(attempt, segment) : [];
        if (isRebuilt && chunks.length === 0) this.context.store.failAsDamaged('a staged row is missing');
        this.replaceThrough(
          share,
          segment,
          version,
          chunks.map((chunk) => layerOf(chunk, shareVersion)),
        );
      }
      const prunedAt = record.parts?.dropped ?? 0;
      this.index.save({ ...repaired, lostThrough: 0, rotten: false, floor: shareVersion, prunedAt }, share);
      this.garbage.prune(record);
      this.context.log.info({ key: share.key, version }, 'a share was repaired');
    } finally {
      this.staging.discard(attempt);
    }
  }

  private current({ key, created }: Call<'condemn' | 'install'>): { share: Share; record: ObjectRecord } {
    const record = this.context.catalog.recordOfContent(key, created);
    const share = record && this.index.withSegmentRow(this.index.reconcile(record));
    if (!share) throw new Refusal('GONE', 'the object was deleted or replaced');
    return { share, record };
  }

  private holdsAllAfter(share: Share, segment: number, { version, shareVersion }: ShareVersion): boolean {
    const row = this.index.segment(share, segment);
    // Increments that were folded cannot be separated again. If the row is lost, there must have been no later ones.
    return row ? row.base <= version : share.version === shareVersion;
  }

  private replaceThrough(share: Share, segment: number, version: number, sum: readonly Layer[]): void {
    const before = this.index.segment(share, segment);
    const layers = before?.layers ?? [];
    for (const layer of layers) if (layer.version <= version) this.blobs.release(layer.blob);
    const later = layers.filter((layer) => layer.version > version);
    const row = { base: sum[0]?.version ?? 0, layers: [...sum, ...later] };
    this.index.saveSegment(share.created, segment, row, before);
  }
}

function openSum(): Refusal {
  return new Refusal(
    'FORBIDDEN',
    'a share of a sum with a minimum is replaced only whole, once the sum is closed',
  );
}
