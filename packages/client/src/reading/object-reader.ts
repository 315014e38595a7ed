import type { ObjectRecord, StripeRange } from '@rdcds/protocol';
import { mapAhead } from '../calls/concurrency.js';
import type { Task } from '../calls/task.js';
import type { Level } from '../connecting/levels.js';
import type { ShareContext } from '../shares/context.js';
import { Mask } from '../shares/mask.js';
import { Placement, type Span } from '../shares/placement.js';
import { ObjectShares } from './object-shares.js';
import type { Peek } from './peeks.js';
import { SegmentRead } from './segment-read.js';

/** Reads the bytes of one version of one object. */
export class ObjectReader {
  readonly placement: Placement;
  private readonly shares: ObjectShares;
  /** The masks of a compact object or its parts, by the stripe that holds their key. */
  private readonly masks = new Map<number, Promise<Mask>>();

  constructor(
    private readonly context: ShareContext,
    task: Task,
    readonly record: ObjectRecord,
    level: Level,
    /** The peeks are used only for the first span that is read. */
    private peeks?: ReadonlyMap<number, Peek>,
  ) {
    this.placement = new Placement(context.coder.layout, record);
    this.shares = new ObjectShares(context, task, record, level);
  }

  /**
   * Decodes a span into the memory that `targetOf` returns. That is called only once the shares are here, because memory
   * that lives through a wait for the network brings on full garbage collections.
   */
  async readInto(span: Span, targetOf: () => Uint8Array): Promise<void> {
    const masking = this.placement.maskingOf(span);
    if (!masking) return this.decodeInto(span, targetOf);
    const [mask] = await Promise.all([this.maskOf(masking.key), this.decodeInto(span, targetOf)]);
    this.shares.checkOpen();
    mask.applyInPlace(targetOf().subarray(0, masking.bytes), masking.position);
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

  private decodeInto(span: Span, targetOf: () => Uint8Array): Promise<void> {
    const { peeks } = this;
    const { coder } = this.context;
    this.peeks = undefined;
    return coder.withSegmentSlot(span.stripes, async () => {
      const read = new SegmentRead(this.shares, span, this.placement.depthOf(span));
      if (peeks) await read.fetch.addPeeks(peeks);
      const [bytes, stripesBytes] = [span.end - span.start, span.stripes * coder.layout.stripeBytes];
      if (bytes === stripesBytes) return read.run(targetOf);
      // Only whole stripes can be decoded, so a span that is less goes by way of a spare buffer.
      return read.run(
        () => coder.pools.plain.take(stripesBytes),
        (output) => {
          targetOf().set(output.subarray(span.skip, span.skip + bytes));
          coder.pools.plain.give(output);
        },
      );
    });
  }

  private maskOf(key: StripeRange): Promise<Mask> {
    let mask = this.masks.get(key.firstStripe);
    if (!mask) {
      const stripe = new Uint8Array(this.context.coder.layout.stripeBytes);
      mask = new SegmentRead(this.shares, key, undefined).run(() => stripe).then(() => new Mask(stripe));
      this.masks.set(key.firstStripe, mask);
    }
    return mask;
  }
}
