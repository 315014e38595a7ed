import { releaseChunk } from '@rdcds/platform';
import {
  type ByteRanges,
  MAX_OBJECT_BYTES,
  Placement,
  RdcdsError,
  type Span,
  type StripeRange,
} from '@rdcds/protocol';
import type { Coder } from '../shares/coder.js';
import { ContentKey } from '../shares/content-key.js';
import type { Input } from './input.js';

/** A piece is the part of an increment that lies in one segment. It is unrelated to a staircase's pieces. */
export interface Piece extends Span {
  /** The bytes to code: from the start of the first stripe to `end`, with zeros before `start`. */
  message: Uint8Array;
  /** Recycles the message, unless that is the caller's own memory. */
  release(): void;
  /** A compact object has `masked` pieces, which are coded without noise. The `key` piece also holds any tags. */
  kind: 'plain' | 'masked' | 'key';
}

const keep = (): void => undefined;

/**
 * Cuts an input into pieces, from `offset` on. A piece may be the caller's own memory, unless `mutable` is
 * set.
 */
export function piecesOf(
  coder: Coder,
  placement: Placement,
  input: Input,
  offset: number,
  mutable = false,
): Iterable<Piece> | AsyncIterable<Piece> {
  return input.whole
    ? slicePieces(coder, placement, input.whole, offset, mutable)
    : gather(coder, placement, input, offset);
}

/**
 * The pieces of a put or part that has a key. That comes last, with the tags. `keyStripe` must be random and new for each
 * call, or two objects would share a mask.
 */
export async function* keyedPieces(
  coder: Coder,
  input: Input,
  keyStripe: Uint8Array,
  { isMasked, hasTags }: { isMasked: boolean; hasTags: boolean },
): AsyncGenerator<Piece> {
  const { layout } = coder;
  const key = new ContentKey(keyStripe);
  const tags: Buffer[] = [];
  for await (let piece of piecesOf(coder, new Placement(layout, { masked: MAX_OBJECT_BYTES }), input, 0)) {
    if (isMasked) {
      const message = key.mask(piece.message, piece.start);
      piece.release();
      piece = { ...piece, message, release: () => releaseChunk(message), kind: 'masked' };
    }
    if (hasTags && tags.length < layout.tagsFor(piece.end)) tags.push(key.tagOf(tags.length, piece.message));
    yield piece;
  }
  const message = Buffer.concat([keyStripe, ...tags]);
  yield keyPiece({ firstStripe: 0, stripes: layout.stripesIn(message.length) }, message);
}

/** Pieces of zeros that cover `ranges`, and each key with its tags. */
export function* zeroPieces({ layout }: Coder, placement: Placement, ranges: ByteRanges): Generator<Piece> {
  const longest = ranges.reduce((most, [, bytes]) => Math.max(most, bytes), 0);
  const zeros = new Uint8Array(Math.min(longest, layout.segmentBytes) + layout.stripeBytes);
  for (const key of placement.keyStripes())
    yield keyPiece(key, new Uint8Array(key.stripes * layout.stripeBytes));
  for (const [start, bytes] of ranges) {
    for (const span of placement.spans(start, start + bytes))
      yield pieceOf(span, zeros.subarray(0, span.skip + span.end - span.start), keep);
  }
}

export function* slicePieces(
  { pools }: Coder,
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
    const message = pools.plain.take(span.skip + data.length).fill(0, 0, span.skip);
    message.set(data, span.skip);
    yield pieceOf(span, message, () => pools.plain.give(message));
  }
}

async function* gather(
  { layout, pools }: Coder,
  placement: Placement,
  input: Input,
  offset: number,
): AsyncGenerator<Piece> {
  let end = offset;
  /** The piece that is being filled, with all the room that it has. */
  let open: { room: Span; buffer: Buffer } | undefined;
  const finish = (room: Span, buffer: Buffer): Piece => {
    open = undefined;
    const message = buffer.subarray(0, room.skip + end - room.start);
    return pieceOf(placement.firstSpan(room.start, end), message, () => pools.plain.give(buffer));
  };
  for await (const chunk of input.chunks()) {
    checkSize(end + chunk.length);
    for (let used = 0; used < chunk.length; ) {
      if (!open) {
        const room = placement.firstSpan(end, MAX_OBJECT_BYTES);
        open = { room, buffer: pools.plain.take(layout.segmentBytes).fill(0, 0, room.skip) };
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
  return { firstStripe, stripes, start, end, skip, message, release, kind: 'plain' };
}

function keyPiece({ firstStripe, stripes }: StripeRange, message: Uint8Array): Piece {
  return { firstStripe, stripes, start: 0, end: 0, skip: 0, message, release: keep, kind: 'key' };
}

function checkSize(size: number): void {
  if (size > MAX_OBJECT_BYTES)
    throw new RdcdsError('INVALID_ARGUMENT', 'The object would pass the limit of 1 TiB.', {
      details: { limit: MAX_OBJECT_BYTES },
    });
}
