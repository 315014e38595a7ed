import { MAX_OBJECT_BYTES, RdcdsError, type StripeRange } from '@rdcds/protocol';
import type { Coder } from '../coder.js';
import type { Source } from './source.js';

/** The part of an increment that lies in one segment. */
export interface Piece extends StripeRange {
  /** Its bytes of the object are [start, end). */
  start: number;
  end: number;
  /** From the start of its first stripe to `end`, with zeros before `start`. */
  message: Uint8Array;
  /** Recycles the message, unless that is the caller's own memory. */
  release(): void;
}

const keep = (): void => undefined;

/**
 * Cuts a source into pieces, from `offset` on. A piece may be the caller's own memory, unless `mutable` is
 * set.
 */
export function piecesOf(
  coder: Coder,
  source: Source,
  offset: number,
  mutable = false,
): Iterable<Piece> | AsyncIterable<Piece> {
  return source.whole ? slicePieces(coder, source.whole, offset, mutable) : gather(coder, source, offset);
}

export function* zeroPieces({ layout }: Coder, size: number): Generator<Piece> {
  const zeros = new Uint8Array(Math.min(size, layout.segmentBytes));
  for (const { firstStripe, stripes } of layout.ranges(0, size)) {
    const start = firstStripe * layout.stripeBytes;
    const end = Math.min(size, start + layout.segmentBytes);
    yield { firstStripe, stripes, start, end, message: zeros.subarray(0, end - start), release: keep };
  }
}

export function* slicePieces(
  { layout, pool }: Coder,
  bytes: Uint8Array,
  offset: number,
  mutable: boolean,
): Generator<Piece> {
  checkSize(offset + bytes.length);
  for (const { firstStripe, stripes } of layout.ranges(offset, offset + bytes.length)) {
    const origin = firstStripe * layout.stripeBytes;
    const start = Math.max(offset, origin);
    const end = Math.min(offset + bytes.length, origin + stripes * layout.stripeBytes);
    const part = bytes.subarray(start - offset, end - offset);
    if (start === origin && !mutable) {
      yield { firstStripe, stripes, start, end, message: part, release: keep };
      continue;
    }
    const message = pool.take(end - origin).fill(0, 0, start - origin);
    message.set(part, start - origin);
    yield { firstStripe, stripes, start, end, message, release: () => pool.give(message) };
  }
}

async function* gather({ layout, pool }: Coder, source: Source, offset: number): AsyncGenerator<Piece> {
  let [start, end] = [offset, offset];
  let buffer: Buffer | undefined;
  const origin = (): number => start - (start % layout.stripeBytes);
  const finish = (full: Buffer): Piece => {
    const message = full.subarray(0, end - origin());
    const { firstStripe, stripes } = layout.firstRange(start, end);
    const piece = { firstStripe, stripes, start, end, message, release: () => pool.give(full) };
    [start, buffer] = [end, undefined];
    return piece;
  };
  for await (const chunk of source.chunks()) {
    checkSize(end + chunk.length);
    for (let used = 0; used < chunk.length; ) {
      buffer ??= pool.take(layout.segmentBytes).fill(0, 0, start - origin());
      const count = Math.min(chunk.length - used, layout.segmentBytes - (end % layout.segmentBytes));
      buffer.set(chunk.subarray(used, used + count), end - origin());
      used += count;
      end += count;
      if (end % layout.segmentBytes === 0) yield finish(buffer);
    }
  }
  if (buffer) yield finish(buffer);
}

function checkSize(size: number): void {
  if (size > MAX_OBJECT_BYTES)
    throw new RdcdsError('INVALID_ARGUMENT', 'The object would pass the limit of 1 TiB.');
}
