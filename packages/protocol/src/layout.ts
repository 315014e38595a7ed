import { LANE_BYTES, type Shape, shareColumns } from '@rdcds/coding/shares';
import { MIB } from './limits.js';

export interface StripeRange {
  firstStripe: number;
  stripes: number;
}

/** How objects divide into stripes, and stripes into the segments that travel and are stored whole. */
export class Layout {
  readonly stripeBytes: number;
  readonly segmentStripes: number;
  readonly segmentBytes: number;

  /** The segment size is part of the stored format. Only the simulator passes another `targetSegmentBytes`. */
  constructor(shape: Shape, targetSegmentBytes: number = MIB) {
    this.stripeBytes = shape.stripeBytes;
    this.segmentStripes = Math.ceil(targetSegmentBytes / shape.stripeBytes);
    this.segmentBytes = this.segmentStripes * shape.stripeBytes;
  }

  stripesIn(bytes: number): number {
    return Math.ceil(bytes / this.stripeBytes);
  }

  segmentsIn(bytes: number): number {
    return Math.ceil(bytes / this.segmentBytes);
  }

  /** How many segments a put or a part takes. A compact one has an extra first segment, for the stripe of its key. */
  segmentsFor(bytes: number, isCompact: boolean): number {
    return this.segmentsIn(bytes) + (isCompact ? 1 : 0);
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
