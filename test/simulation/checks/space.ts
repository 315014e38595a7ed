import { LANE_BYTES, shareColumns } from '@rdcds/coding';
import { ATTEMPT_EPOCHS, type Layout, SPACES } from '@rdcds/protocol';
import { MAX_BANDS } from '../../../packages/server/src/shares/drafts.js';
import type { Cluster } from '../world/cluster.js';
import type { Host } from '../world/host.js';
import type { TrueShares } from './true-shares.js';

export class Space {
  constructor(
    private readonly cluster: Cluster,
    private readonly shares: TrueShares,
  ) {}

  /** With staged data, old versions and layers gone, no node holds more than its share of each object. */
  async checkAtRest(): Promise<void> {
    const { world, hosts } = this.cluster;
    const extraMs = 3 * ATTEMPT_EPOCHS * world.scenario.epochMs;
    await world.until('within quota', () => hosts.map((host) => this.excessOf(host)).find(Boolean), extraMs);
  }

  private excessOf({ node, drive, index, name }: Host): string | false {
    // Increments to a rotten segment cannot be folded until it is repaired.
    if (Array.from(node?.shares.index.shares.rows() ?? []).some(([, share]) => share.rotten)) return false;
    const due = [undefined, ...SPACES]
      .flatMap((space) => node?.catalog.list({ space, prefix: '', after: '', limit: 1000 }) ?? [])
      .reduce((sum, record) => sum + this.dueFor(index, node.catalog, record), 0);
    const { usedBytes } = node?.shares.blobs ?? {};
    const isAtRest = drive.shareBytes <= due && (usedBytes ?? 0) <= due && !node?.shares.staging.stagedBytes;
    return (
      !isAtRest &&
      `${name} holds ${drive.shareBytes} bytes at rest and counts ${usedBytes}, but ${due} are due`
    );
  }

  private dueFor(node: number, catalog, record): number {
    const { shape, layout } = this.cluster.world.scenario;
    const stripes =
      stripesOf(layout, catalog, record, 0, record.size) + keyStripesOf(layout, catalog, record);
    const stripeBytes =
      node < shape.constrained
        ? shape.stripeBytes / shape.storageFactor
        : shareColumns(shape, node) * LANE_BYTES;
    // A segment that is longer than its bands can tell apart may keep some zeros.
    if (!record.masked || layout.segmentStripes > MAX_BANDS) return stripes * stripeBytes;
    // A repair leaves one lane of a segment that is all zeros.
    const segments = layout.segmentsIn(record.size) + 1 + (record.parts?.segments ?? 0);
    return Math.min(
      stripes * stripeBytes,
      this.shares.reachedBytes(node, catalog, record) + segments * LANE_BYTES,
    );
  }
}

/** Each part is padded to whole stripes by itself, and so is what was appended. */
export function stripesOf(layout: Layout, catalog, record, start: number, end: number): number {
  const sizes = record?.parts ? catalog.parts.list(record.created).map(({ size }) => size) : [];
  let [offset, stripes] = [0, 0];
  for (const size of [...sizes, Infinity]) {
    const [from, to] = [Math.max(0, start - offset), Math.min(size, end - offset)];
    if (from < to) stripes += layout.stripesIn(to) - Math.floor(from / layout.stripeBytes);
    offset += size;
  }
  return stripes;
}

/** The stripes of all keys, and of the 16-byte tags that fit in a segment after each. */
export function keyStripesOf(layout: Layout, catalog, record): number {
  const contents = record.parts
    ? catalog.parts.list(record.created).map(({ size, maskedDepth, hasTags }) => ({
        masked: maskedDepth !== null,
        tagged: hasTags ? size : 0,
      }))
    : [record];
  return contents
    .filter(({ masked, tagged }) => masked || tagged)
    .map(({ tagged = 0 }) =>
      Math.min(layout.segmentStripes, 1 + layout.stripesIn(16 * layout.segmentsIn(tagged))),
    )
    .reduce((sum, stripes) => sum + stripes, 0);
}
