// Where the bytes of an object lie among its stripes. A plain object fills them in order. Each part of one that
// was uploaded in parts starts at a segment of its own, and what was appended later follows the last to arrive.
import { type Columns, unionColumns } from '@rdcds/coding';
import {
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

export class Placement {
  private readonly extents: readonly PartExtent[];

  /** A record of parts must have been looked up with a range that covers all that is asked here. */
  constructor(
    private readonly layout: Layout,
    private readonly record?: ObjectRecord,
  ) {
    const rest: PartExtent = [record?.parts?.bytes ?? 0, Number.POSITIVE_INFINITY, record?.parts?.end ?? 0];
    this.extents = [...(record?.extents ?? []), rest];
  }

  /** As much of [start, end) as lies in one segment. */
  firstSpan(start: number, end: number): Span {
    const { segmentBytes, stripeBytes } = this.layout;
    const [offset, size, segment] = this.extentAt(start);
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

  /** The runs of segments that the first `size` bytes take. */
  segments(size: number): Columns {
    return unionColumns(
      this.extents.map(([offset, bytes, segment]) => [
        segment,
        this.layout.segmentsIn(Math.min(bytes, size - offset)),
      ]),
      [],
    );
  }

  private extentAt(offset: number): PartExtent {
    let [low, high] = [0, this.extents.length - 1];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if ((this.extents[middle] as PartExtent)[0] <= offset) low = middle;
      else high = middle - 1;
    }
    const extent = this.extents[low] as PartExtent;
    if (offset >= extent[0] && offset < extent[0] + extent[1]) return extent;
    throw new RdcdsError(
      'CORRUPT',
      `The record of ${quote(this.record?.key ?? '')} has no part for byte ${offset}.`,
    );
  }
}
