// Where the bytes of an object lie among its stripes, and how they were coded there.
//
// A plain object fills the stripes in order. In an object that was uploaded in parts, each part starts at a segment of
// its own, and bytes that are appended later follow all the parts. A compact object or part keeps its first segment for
// the stripe of its mask's key.
//
// The depth of a stripe is the greatest dropouts plus secrecy that it was ever coded with. The less deep it is, the fewer
// bytes a read of it needs. Undefined stands for the greatest depth that the shape allows, its slack.
import { type Columns, unionColumns } from '@rdcds/coding';
import {
  type ByteRanges,
  countLeading,
  type Layout,
  type ObjectRecord,
  type PartExtent,
  quote,
  RdcdsError,
  type StripeRange,
} from '@rdcds/protocol';

/** The bytes [start, end) of an object, which lie in one segment, `skip` bytes into their first stripe. */
export interface Span extends StripeRange {
  start: number;
  end: number;
  skip: number;
}

/** The first `bytes` of a span are masked, by the keystream of `key` from `position` on. */
export interface Masking {
  key: StripeRange;
  position: number;
  bytes: number;
}

/** `size` bytes from `offset` of the object lie in order from `segment` on. */
interface Extent {
  offset: number;
  size: number;
  segment: number;
  /** How many of them are masked. If any are, the segment before has their key. */
  masked: number;
  depth: number | undefined;
}

export class Placement {
  private readonly extents: readonly Extent[];

  /** A record of parts must have been looked up with a range that covers all that is asked here. */
  constructor(
    private readonly layout: Layout,
    private readonly record: Partial<ObjectRecord> = {},
  ) {
    const { parts, extents = [], depth, masked = 0 } = record;
    const size = Number.POSITIVE_INFINITY;
    const rest = parts
      ? { offset: parts.bytes, size, segment: parts.end, masked: 0, depth }
      : { offset: 0, size, segment: masked > 0 ? 1 : 0, masked, depth };
    this.extents = [...extents.map(extentOf), rest];
  }

  /** As much of [start, end) as lies in one segment. */
  firstSpan(start: number, end: number): Span {
    const { segmentBytes, stripeBytes } = this.layout;
    const { offset, size, segment } = this.extentAt(start);
    const address = segment * segmentBytes + start - offset;
    const bytes = Math.min(end - start, offset + size - start, segmentBytes - (address % segmentBytes));
    const { firstStripe, stripes } = this.layout.firstRange(address, address + bytes);
    return { firstStripe, stripes, start, end: start + bytes, skip: address % stripeBytes };
  }

  *spans(start: number, end: number): Generator<Span> {
    for (let offset = start; offset < end; ) {
      const span = this.firstSpan(offset, end);
      yield span;
      offset = span.end;
    }
  }

  keyStripes(): StripeRange[] {
    return this.extents.filter(({ masked }) => masked > 0).map((extent) => this.keyStripeOf(extent));
  }

  /** All stripes of an object of `size` bytes, a segment at a time. */
  *stripes(size: number): Generator<StripeRange> {
    yield* this.keyStripes();
    for (const { firstStripe, stripes } of this.spans(0, size)) yield { firstStripe, stripes };
  }

  /** The runs of segments that an object of `size` bytes takes. */
  segments(size: number): Columns {
    return unionColumns(
      this.extents.map(({ offset, size: bytes, segment }) => [
        segment,
        this.layout.segmentsIn(Math.min(bytes, size - offset)),
      ]),
      this.keyStripes().map(({ firstStripe }) => [this.layout.segmentOf(firstStripe), 1]),
    );
  }

  /** A change deepens whole stripes, so this looks at all bytes of the span's stripes and not only at the span's own. */
  depthOf({ start, skip, stripes }: Span): number | undefined {
    const { offset, size, depth } = this.extentAt(start);
    const { changed } = this.record;
    const from = start - skip;
    const to = Math.min(offset + size, from + stripes * this.layout.stripeBytes);
    if (depth === undefined || !changed?.deep.some(([first, bytes]) => first < to && first + bytes > from))
      return depth;
    return Math.max(depth, changed.depth);
  }

  maskingOf({ start, end }: Span): Masking | undefined {
    const extent = this.extentAt(start);
    const bytes = Math.min(end, extent.offset + extent.masked) - start;
    return bytes > 0 ? { key: this.keyStripeOf(extent), position: start - extent.offset, bytes } : undefined;
  }

  /** The bytes that a refresh gives new noise. Of a compact object, those are its plain parts and its `changed` bytes. */
  bytesToRefresh(size: number, changed: ByteRanges): ByteRanges {
    if (!this.record.masked) return [[0, size]];
    const plainParts = this.extents.slice(0, -1).filter(({ masked }) => masked === 0);
    return unionColumns(
      plainParts.map(({ offset, size: bytes }) => [offset, bytes]),
      changed,
    );
  }

  private keyStripeOf({ segment }: Extent): StripeRange {
    return { firstStripe: (segment - 1) * this.layout.segmentStripes, stripes: 1 };
  }

  private extentAt(offset: number): Extent {
    const begun = countLeading(this.extents.length, (at) => (this.extents[at] as Extent).offset <= offset);
    const extent = this.extents[begun - 1];
    if (extent && offset < extent.offset + extent.size) return extent;
    throw new RdcdsError(
      'CORRUPT',
      `The record of ${quote(this.record.key ?? '')} has no part for byte ${offset}.`,
    );
  }
}

function extentOf([offset, size, segment, maskedDepth]: PartExtent): Extent {
  return maskedDepth === null
    ? { offset, size, segment, masked: 0, depth: undefined }
    : { offset, size, segment: segment + 1, masked: size, depth: maskedDepth };
}
