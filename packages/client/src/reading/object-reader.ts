import { timingSafeEqual } from 'node:crypto';
import {
  type CodedRange,
  type ObjectRecord,
  Placement,
  type Span,
  TAG_BYTES,
  type TagPlace,
} from '@rdcds/protocol';
import { mapAhead } from '../calls/concurrency.js';
import type { Task } from '../calls/task.js';
import type { Level } from '../connecting/levels.js';
import { ContentKey } from '../shares/content-key.js';
import type { ShareContext } from '../shares/context.js';
import { ObjectShares } from './object-shares.js';
import type { PeekedShares } from './peeks.js';
import { type FetchTag, SegmentRead, type TagCheck } from './segment-read.js';

/** A stripe that holds a key or tags. */
interface KeyStripe {
  bytes: Uint8Array;
  isChecked: boolean;
  key?: ContentKey;
}

/** A read goes through parts in order, so it soon has no more use for their keys. */
const KEPT_KEY_STRIPES = 256;

/** Reads the bytes of one version of one object. */
export class ObjectReader {
  readonly placement: Placement;
  private readonly shares: ObjectShares;
  private readonly keyStripes = new Map<number, Promise<KeyStripe>>();

  constructor(
    private readonly context: ShareContext,
    task: Task,
    readonly record: ObjectRecord,
    level: Level,
    /** The shares that came with the record. Only the read that they were asked for may follow. */
    private readonly peeked?: PeekedShares,
  ) {
    this.placement = new Placement(context.coder.layout, record);
    this.shares = new ObjectShares(context, task, record, level);
  }

  /**
   * Decodes a span into the memory that `targetOf` returns. That is called only once the shares are here, because memory
   * that lives through a wait for the network brings on full garbage collections.
   */
  async readInto(span: Span, targetOf: () => Uint8Array): Promise<void> {
    const { placement, shares } = this;
    // A level that the caller has named is met by spare nodes, and so rests on no cipher.
    const tag = shares.level === 'auto' ? placement.tagOf(span) : undefined;
    const masking = placement.maskingOf(span);
    let stripe: KeyStripe | undefined;
    if (tag) {
      // The mask must come from the very key that the tag has vouched for.
      const fetchTag = async (isAfterMismatch: boolean): Promise<TagCheck> => {
        const [key, tags] = await Promise.all([
          this.keyStripe(tag.keyStripe, isAfterMismatch),
          this.keyStripe(tag.tagStripe, isAfterMismatch),
        ]);
        return (output) => {
          stripe = key;
          return this.fitsTag(output.subarray(0, span.end - span.start), tag, key, tags);
        };
      };
      await this.decodeInto(span, targetOf, fetchTag);
    } else {
      [stripe] = await Promise.all([
        masking && this.keyStripe(masking.keyStripe),
        this.decodeInto(span, targetOf),
      ]);
    }
    if (!masking || !stripe) return;
    shares.checkOpen();
    if (!tag && !stripe.isChecked) shares.noteUnchecked();
    keyIn(stripe).maskInPlace(targetOf().subarray(0, masking.bytes), masking.position);
  }

  /** Yields the bytes [start, end) in order, and reads up to `window` segments ahead. */
  chunks(start: number, end: number, window: number): AsyncGenerator<Buffer> {
    return mapAhead(this.placement.spans(start, end), window, async (span) => {
      let chunk: Buffer | undefined;
      const targetOf = (): Buffer => (chunk ??= Buffer.allocUnsafeSlow(span.end - span.start));
      await this.readInto(span, targetOf);
      this.shares.task.progress(span.end - span.start, end - start);
      return targetOf();
    });
  }

  close(): void {
    this.shares.close();
  }

  private decodeInto(span: Span, targetOf: () => Uint8Array, fetchTag?: FetchTag): Promise<void> {
    const { layout, pools } = this.context.coder;
    const { firstStripe, stripes, skip } = span;
    const [bytes, stripesBytes] = [span.end - span.start, stripes * layout.stripeBytes];
    // Only whole stripes can be decoded, so a span that is less goes by way of a spare buffer.
    const isDirect = bytes === stripesBytes;
    const onDecoded = (output: Uint8Array, isChecked: boolean): void => {
      if (!isChecked) this.shares.noteUnchecked();
      if (isDirect) return;
      targetOf().set(output.subarray(skip, skip + bytes));
      pools.plain.give(output);
    };
    return this.context.coder.withSegmentSlot(stripes, () => {
      const range = { firstStripe, stripes, depth: this.placement.depthOf(span) };
      const read = this.segmentRead(range, fetchTag);
      return read.run(isDirect ? targetOf : () => pools.plain.take(stripesBytes), onDecoded);
    });
  }

  private fitsTag(bytes: Uint8Array, { index, offset }: TagPlace, key: KeyStripe, tags: KeyStripe): boolean {
    return timingSafeEqual(keyIn(key).tagOf(index, bytes), tags.bytes.subarray(offset, offset + TAG_BYTES));
  }

  private async keyStripe(firstStripe: number, mustBeChecked = false): Promise<KeyStripe> {
    const stripe = await (this.keyStripes.get(firstStripe) ?? this.readKeyStripe(firstStripe));
    // A read that has met a lie no longer goes unchecked.
    return mustBeChecked && !stripe.isChecked ? this.readKeyStripe(firstStripe) : stripe;
  }

  private readKeyStripe(firstStripe: number): Promise<KeyStripe> {
    const { keyStripes } = this;
    const stripe = { bytes: new Uint8Array(this.context.coder.layout.stripeBytes), isChecked: false };
    const read = this.segmentRead({ firstStripe, stripes: 1, depth: undefined })
      .run(
        () => stripe.bytes,
        (_, isChecked) => Object.assign(stripe, { isChecked }),
      )
      .then(() => stripe);
    const [oldest] = keyStripes.keys();
    if (oldest !== undefined && keyStripes.size >= KEPT_KEY_STRIPES) keyStripes.delete(oldest);
    keyStripes.set(firstStripe, read);
    return read;
  }

  private segmentRead(range: CodedRange, tag?: FetchTag): SegmentRead {
    const read = new SegmentRead(this.shares, range, tag);
    if (this.peeked) read.fetch.addPeeked(this.peeked);
    return read;
  }
}

function keyIn(stripe: KeyStripe): ContentKey {
  stripe.key ??= new ContentKey(stripe.bytes);
  return stripe.key;
}
