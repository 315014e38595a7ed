// Where the bytes of an object lie among its stripes, and how they were coded there.
//
// A plain object fills the stripes in order. In an object that was uploaded in parts, each part starts at a segment of
// its own, and bytes that are appended later follow all the parts. An object or part that is compact or has tags keeps
// its first segment for the stripe of its key, and for the tags, which follow that stripe.
//
// The depth of a stripe is the greatest dropouts plus secrecy that it was ever coded with. The less deep it is, the fewer
// bytes a read of it needs. Undefined stands for the greatest depth that the shape allows, its slack.
import { type Columns, unionColumns } from '@rdcds/coding/shares';
import { RdcdsError } from './errors.js';
import { type Layout, type StripeRange, TAG_BYTES } from './layout.js';
import type { ByteRanges, ObjectRecord, PartExtent } from './record.js';
import { countLeading } from './search.js';
import { quote } from './text.js';

/** The bytes [start, end) of an object, which lie in one segment, `skip` bytes into their first stripe. */
export interface Span extends StripeRange {
  start: number;
  end: number;
  skip: number;
}

/** The first `bytes` of a span are masked, by the keystream of the key in `keyStripe`, from `position` on. */
export interface Masking {
  keyStripe: number;
  position: number;
  bytes: number;
}

/** The tag of the data's segment `index` lies `offset` bytes into `tagStripe`. It is made with the key in `keyStripe`. */
export interface TagPlace {
  keyStripe: number;
  tagStripe: number;
  offset: number;
  index: number;
}

/** Some stripes of one segment, and the depth at which to read them. */
export interface CodedRange extends StripeRange {
  depth: number | undefined;
}

/** `size` bytes from `offset` of the object lie in order from `segment` on. */
interface Extent {
  offset: number;
  size: number;
  segment: number;
  /** How many of them are masked, and how many were stored with tags. If any are, the segment before has their key. */
  masked: number;
  tagged: number;
  depth: number | undefined;
}

export class Placement {
  private readonly extents: readonly Extent[];

  /** A record of parts must have been looked up with a range that covers all that is asked here. */
  constructor(
    private readonly layout: Layout,
    private readonly record: Partial<ObjectRecord> = {},
  ) {
    const { parts, extents = [], depth, masked = 0, tagged = 0 } = record;
    const size = Number.POSITIVE_INFINITY;
    const rest = parts
      ? { offset: parts.bytes, size, segment: parts.end, masked: 0, tagged: 0, depth }
      : { offset: 0, size, segment: masked + tagged > 0 ? 1 : 0, masked, tagged, depth };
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

  /** For each key, its stripe and those of its tags. */
  keyStripes(): StripeRange[] {
    const { layout } = this;
    return this.extents
      .filter(({ masked, tagged }) => masked + tagged > 0)
      .map((extent) => ({
        firstStripe: this.keyStripeOf(extent),
        stripes: 1 + layout.stripesIn(layout.tagsFor(extent.tagged) * TAG_BYTES),
      }));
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
    if (depth === undefined || !changed || !overlaps(changed.deep, from, to)) return depth;
    return Math.max(depth, changed.depth);
  }

  maskingOf({ start, end }: Span): Masking | undefined {
    const extent = this.extentAt(start);
    const bytes = Math.min(end, extent.offset + extent.masked) - start;
    if (bytes <= 0) return undefined;
    return { keyStripe: this.keyStripeOf(extent), position: start - extent.offset, bytes };
  }

  /** Undefined unless the span is a whole segment, unchanged since its put, with a tag that one node cannot forge. */
  tagOf({ start, end }: Span): TagPlace | undefined {
    const { tagSecrecy, untagged = [] } = this.record;
    if (!tagSecrecy) return undefined;
    const { layout } = this;
    const extent = this.extentAt(start);
    const index = (start - extent.offset) / layout.segmentBytes;
    const isWhole =
      Number.isInteger(index) && end === Math.min(start + layout.segmentBytes, extent.offset + extent.tagged);
    if (!isWhole || index >= layout.tagsFor(extent.tagged) || overlaps(untagged, start, end))
      return undefined;
    const [keyStripe, position] = [this.keyStripeOf(extent), layout.stripeBytes + index * TAG_BYTES];
    const tagStripe = keyStripe + Math.floor(position / layout.stripeBytes);
    return { keyStripe, tagStripe, offset: position % layout.stripeBytes, index };
  }

  /** What nodes send along with the record for a read of [start, end). That is nothing unless the read is small. */
  peekedRanges(start: number, end: number): CodedRange[] {
    if (start >= end || end - start > this.layout.smallBytes) return [];
    const spans = [...this.spans(start, end)];
    // Many tiny parts would take more stripes than their bytes suggest, and a tag makes for a smaller plan.
    if (spans.length > 2 || spans.some((span) => this.tagOf(span))) return [];
    const keyStripes = new Set(spans.flatMap((span) => this.maskingOf(span)?.keyStripe ?? []));
    return [
      ...spans.map((span) => ({
        firstStripe: span.firstStripe,
        stripes: span.stripes,
        depth: this.depthOf(span),
      })),
      ...Array.from(keyStripes, (firstStripe) => ({ firstStripe, stripes: 1, depth: undefined })),
    ];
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

  private keyStripeOf({ segment }: Extent): number {
    return (segment - 1) * this.layout.segmentStripes;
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

function extentOf([offset, size, segment, maskedDepth, hasTags]: PartExtent): Extent {
  const [masked, tagged] = [maskedDepth === null ? 0 : size, hasTags ? size : 0];
  const depth = maskedDepth ?? undefined;
  return { offset, size, segment: masked + tagged > 0 ? segment + 1 : segment, masked, tagged, depth };
}

function overlaps(ranges: ByteRanges, start: number, end: number): boolean {
  return ranges.some(([first, bytes]) => first < end && first + bytes > start);
}
