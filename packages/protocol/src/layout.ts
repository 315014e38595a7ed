import { LANE_BYTES, type Shape, shareColumns } from '@rdcds/coding/shares';
import { MIB } from './limits.js';

/** The size of one segment's tag. */
export const TAG_BYTES = 16;

export interface StripeRange {
  firstStripe: number;
  stripes: number;
}

/** How objects divide into stripes, and stripes into the segments that travel and are stored whole. */
export class Layout {
  readonly stripeBytes: number;
  readonly segmentStripes: number;
  readonly segmentBytes: number;
  /** A read of up to this many bytes is served along with the record. A put or part of more gets tags. */
  readonly smallBytes: number;

  /** The segment size is part of the stored format. Only the simulator passes another `targetSegmentBytes`. */
  constructor(shape: Shape, targetSegmentBytes: number = MIB) {
    this.stripeBytes = shape.stripeBytes;
    this.segmentStripes = Math.ceil(targetSegmentBytes / shape.stripeBytes);
    this.segmentBytes = this.segmentStripes * shape.stripeBytes;
    this.smallBytes = Math.ceil(this.segmentStripes / 4) * shape.stripeBytes;
  }

  stripesIn(bytes: number): number {
    return Math.ceil(bytes / this.stripeBytes);
  }

  segmentsIn(bytes: number): number {
    return Math.ceil(bytes / this.segmentBytes);
  }

  /** How many segments a put or a part takes. One that is compact or has tags has an extra first one, for its key. */
  segmentsFor(bytes: number, hasKey: boolean): number {
    return this.segmentsIn(bytes) + (hasKey ? 1 : 0);
  }

  /** How many segments of a put or part get a tag. The tags follow the key's stripe, as far as its segment has room. */
  tagsFor(bytes: number): number {
    return Math.min(this.segmentsIn(bytes), (this.segmentBytes - this.stripeBytes) / TAG_BYTES);
  }

  segmentOf(stripe: number): number {
    return Math.floor(stripe / this.segmentStripes);
  }

  /** The stripes of bytes [start, end), as far as they lie in the segment of `start`. */
  firstRange(start: number, end: number): StripeRange {
    const firstStripe = Math.floor(start / this.stripeBytes);
    const segmentEnd = (this.segmentOf(firstStripe) + 1) * this.segmentStripes;
    return { firstStripe, stripes: Math.min(this.stripesIn(end), segmentEnd) - firstStripe };
  }
}

/** How much of a node's quota uploads must leave free, since folding writes a segment anew before it frees the old. */
export function foldingHeadroom(
  shape: Shape,
  layout: Layout,
  node: number,
  quotaBytes: number | null,
): number {
  const segmentShareBytes = layout.segmentStripes * shareColumns(shape, node) * LANE_BYTES;
  return Math.min(segmentShareBytes, (quotaBytes ?? Number.POSITIVE_INFINITY) / 2);
}

export function majority(nodes: number): number {
  return Math.floor(nodes / 2) + 1;
}

/** How many nodes must agree on a log entry. It exceeds a majority only if every read and change needs more anyway. */
export function quorumOf(shape: Shape): number {
  return Math.max(majority(shape.nodes), Math.min(shape.readThreshold, shape.nodes - shape.slack));
}

/** Whether the catalog's majority asks for more nodes than the coding does for some operation. */
export function isBoundByMajority(shape: Shape): boolean {
  return Math.min(shape.readThreshold, shape.nodes - shape.slack) < quorumOf(shape);
}
