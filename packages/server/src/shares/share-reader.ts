import { Refusal } from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import { type CheckedBytes, type Extent, type Layer, type LayerReader, UnreadableLayer } from './layers.js';
import { hasSegments, newestReadableVersion, type Share, type ShareIndex } from './share-index.js';

export interface ShareVersion {
  key: string;
  created: number;
  version: number;
  /** The last commit up to `version` that changed this node's share. The node must have applied it. */
  shareVersion: number;
}

/** Serves a share at exactly the version that is asked for, or refuses. */
export class ShareReader {
  constructor(
    private readonly context: NodeContext,
    private readonly index: ShareIndex,
    private readonly layers: LayerReader,
  ) {}

  read(wanted: ShareVersion, extent: Extent): Promise<CheckedBytes> {
    if (wanted.shareVersion === 0) return this.layers.sum('gf256', [], extent);
    const segment = this.context.layout.segmentOf(extent.firstStripe);
    return this.withLayers(wanted, segment, (share, layers) => this.layers.sum(share.field, layers, extent));
  }

  /** Checks every byte of a segment, and returns how many there were. */
  verify(wanted: ShareVersion, segment: number): Promise<number> {
    return this.withLayers(wanted, segment, async (_, layers) => {
      for (const layer of layers) await this.layers.verify(layer);
      return layers.reduce((sum, { blob }) => sum + blob.bytes, 0);
    });
  }

  private async withLayers<T>(
    wanted: ShareVersion,
    segment: number,
    use: (share: Share, layers: Layer[]) => Promise<T>,
  ): Promise<T> {
    // A blob can be freed while it is being read. It counts as damaged only if it fails again after its rows are
    // reread.
    for (let failure: string | undefined; ; ) {
      const share = this.servable(wanted);
      try {
        const version = Math.min(wanted.version, newestReadableVersion(share, wanted.key));
        const isPruned = wanted.version < share.prunedAt && !hasSegments(share, segment, 1);
        const layers = isPruned ? undefined : this.index.layersAt(share, segment, version);
        if (!layers) throw gone();
        return await use(share, layers);
      } catch (error) {
        if (!(error instanceof UnreadableLayer)) throw error;
        if (failure === error.message) {
          this.index.markRotten(this.servable(wanted), failure);
          throw new Refusal('ROTTEN', 'its share needs repair');
        }
        failure = error.message;
      }
    }
  }

  private servable({ key, created, version, shareVersion }: ShareVersion): Share {
    let share = this.index.share(created);
    const fallsShort = (known: Share): boolean =>
      Math.min(known.version, newestReadableVersion(known, key)) < shareVersion;
    if (!share || fallsShort(share)) {
      const record = this.context.catalog.recordOfContent(key, created);
      share = record && this.index.reconcile(record);
    }
    if (!share || fallsShort(share)) throw gone();
    if (share.lostThrough > 0) throw new Refusal('DAMAGED', 'its share needs repair');
    if (Math.min(version, newestReadableVersion(share, key)) < share.floor) throw gone();
    return share;
  }
}

function gone(): Refusal {
  return new Refusal('GONE', 'that version is no longer kept');
}
