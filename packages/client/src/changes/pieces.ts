import { MAX_OBJECT_BYTES, RdcdsError } from '@rdcds/protocol';
import type { Coder } from '../coder.js';
import type { Placement, Span } from '../placement.js';
import type { Source } from './source.js';

/** What an increment has in one segment. */
export interface Piece extends Span {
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
  placement: Placement,
  source: Source,
  offset: number,
  mutable = false,
): Iterable<Piece> | AsyncIterable<Piece> {
  return source.whole
    ? slicePieces(coder, placement, source.whole, offset, mutable)
    : gather(coder, placement, source, offset);
}

export function* zeroPieces({ layout }: Coder, placement: Placement, size: number): Generator<Piece> {
  const zeros = new Uint8Array(Math.min(size, layout.segmentBytes));
  for (const span of placement.spans(0, size))
    yield pieceOf(span, zeros.subarray(0, span.end - span.start), keep);
}

export function* slicePieces(
  { pool }: Coder,
  placement: Placement,
  bytes: Uint8Array,
  offset: number,
  mutable: boolean,
): Generator<Piece> {
  checkSize(offset + bytes.length);
  for (const span of placement.spans(offset, offset + bytes.length)) {
    const data = bytes.subarray(span.start - offset, span.end - offset);
    if (span.skip === 0 && !mutable) {
      yield pieceOf(span, data, keep);
      continue;
    }
    const message = pool.take(span.skip + data.length).fill(0, 0, span.skip);
    message.set(data, span.skip);
    yield pieceOf(span, message, () => pool.give(message));
  }
}

async function* gather(
  { layout, pool }: Coder,
  placement: Placement,
  source: Source,
  offset: number,
): AsyncGenerator<Piece> {
  let end = offset;
  /** The piece that is being filled, with all the room that it has. */
  let open: { room: Span; buffer: Buffer } | undefined;
  const finish = (room: Span, buffer: Buffer): Piece => {
    open = undefined;
    const message = buffer.subarray(0, room.skip + end - room.start);
    return pieceOf(placement.firstSpan(room.start, end), message, () => pool.give(buffer));
  };
  for await (const chunk of source.chunks()) {
    checkSize(end + chunk.length);
    for (let used = 0; used < chunk.length; ) {
      if (!open) {
        const room = placement.firstSpan(end, MAX_OBJECT_BYTES);
        open = { room, buffer: pool.take(layout.segmentBytes).fill(0, 0, room.skip) };
      }
      const { room, buffer } = open;
      const count = Math.min(chunk.length - used, room.end - end);
      buffer.set(chunk.subarray(used, used + count), room.skip + end - room.start);
      used += count;
      end += count;
      if (end === room.end) yield finish(room, buffer);
    }
  }
  if (open) yield finish(open.room, open.buffer);
}

function pieceOf(
  { firstStripe, stripes, start, end, skip }: Span,
  message: Uint8Array,
  release: () => void,
): Piece {
  return { firstStripe, stripes, start, end, skip, message, release };
}

function checkSize(size: number): void {
  if (size > MAX_OBJECT_BYTES)
    throw new RdcdsError('INVALID_ARGUMENT', 'The object would pass the limit of 1 TiB.');
}
