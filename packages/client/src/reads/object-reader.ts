import type { Columns } from '@rdcds/coding';
import type { Answer, ObjectRecord, StripeRange } from '@rdcds/protocol';
import type { Received } from '../cluster/channel.js';
import { Mask } from '../mask.js';
import { Placement, type Span } from '../placement.js';
import type { Task } from '../task.js';
import { checksummed, type Fetched, type ReaderParts, ShareSource } from './share-source.js';
import { StripeRead } from './stripe-read.js';

/** What a node sent before the record was known. It counts only if it turns out to be of that version. */
export interface Peek {
  columns: Columns;
  answer: Promise<Received<Answer<'peek'>> | undefined>;
}

/** Reads the bytes of one version of one object. */
export class ObjectReader {
  readonly placement: Placement;
  private readonly source: ShareSource;
  /** By the stripe of their key. */
  private readonly masks = new Map<number, Promise<Mask>>();

  constructor(
    private readonly parts: ReaderParts,
    task: Task,
    readonly record: ObjectRecord,
    verify: number,
    private peeks: ReadonlyMap<number, Peek> = new Map(),
  ) {
    this.placement = new Placement(parts.coder.layout, record);
    this.source = new ShareSource(parts, task, record, verify);
  }

  /** `targetOf` is asked for its memory once the shares are here. */
  async readInto(span: Span, targetOf: () => Uint8Array): Promise<void> {
    const masking = this.placement.maskingOf(span);
    if (!masking) return this.decodeInto(span, targetOf);
    const [mask] = await Promise.all([this.maskOf(masking.key), this.decodeInto(span, targetOf)]);
    this.source.checkOpen();
    mask.applyInPlace(targetOf().subarray(0, masking.bytes), masking.position);
  }

  close(): void {
    this.source.close();
  }

  private decodeInto(span: Span, targetOf: () => Uint8Array): Promise<void> {
    const { peeks } = this;
    const { coder } = this.parts;
    this.peeks = new Map();
    return coder.withSegmentSlot(span.stripes, async () => {
      const read = new StripeRead(this.source, span, this.placement.depthOf(span));
      for (const [node, peek] of peeks) {
        const fetched = this.acceptPeek(node, span, peek.columns, await peek.answer);
        if (fetched) read.offer(node, fetched);
      }
      const [bytes, stripesBytes] = [span.end - span.start, span.stripes * coder.layout.stripeBytes];
      if (bytes === stripesBytes) return read.run(targetOf);
      return read.run(
        () => coder.pool.take(stripesBytes),
        (output) => {
          targetOf().set(output.subarray(span.skip, span.skip + bytes));
          coder.pool.give(output);
        },
      );
    });
  }

  private maskOf(key: StripeRange): Promise<Mask> {
    let mask = this.masks.get(key.firstStripe);
    if (!mask) {
      const stripe = new Uint8Array(this.parts.coder.layout.stripeBytes);
      const read = new StripeRead(this.source, key, undefined).run(() => stripe);
      mask = read.then(() => new Mask(stripe));
      this.masks.set(key.firstStripe, mask);
    }
    return mask;
  }

  /** A peek's answer, if it is of this version and range, and whole. */
  private acceptPeek(
    node: number,
    range: StripeRange,
    columns: Columns,
    received: Awaited<Peek['answer']>,
  ): Fetched | undefined {
    const peeked = received?.value;
    const isWanted =
      peeked?.created === this.record.created &&
      peeked.shareVersion === this.source.shareVersion(node) &&
      peeked.firstStripe === range.firstStripe &&
      peeked.stripes === range.stripes;
    return received && isWanted ? checksummed(received, peeked.checksums, range, columns) : undefined;
  }
}
