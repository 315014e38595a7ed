// MessagePack, and the frames that carry it. A frame's length and checksum are checked before it is unpacked.
import { crc32 } from '@node-rs/crc32';
import { Packr } from 'msgpackr';
import { Refusal } from './errors.js';
import { MAX_CONTROL_BYTES } from './limits.js';

export const FRAME_CONTENT_TYPE = 'application/vnd.rdcds.frame';
export const FRAME_PREFIX_BYTES = 8;
/** The longest frame without share bytes. */
export const MAX_BARE_FRAME_BYTES = FRAME_PREFIX_BYTES + MAX_CONTROL_BYTES;

/** Encodes the start of a frame: the length and CRC-32 of the control part, and that part. Share bytes may follow. */
export function encodeControl(control: unknown): Buffer {
  const packed = pack(control);
  const bytes = Buffer.allocUnsafe(FRAME_PREFIX_BYTES + packed.length);
  bytes.writeUInt32BE(packed.length, 0);
  bytes.writeUInt32BE(crc32(packed), 4);
  bytes.set(packed, FRAME_PREFIX_BYTES);
  return bytes;
}

/** Reads a frame's prefix, and returns the offset at which its control part ends. */
export function controlEnd(bytes: Buffer): number {
  if (bytes.length < FRAME_PREFIX_BYTES) throw new Refusal('MALFORMED', 'the frame is cut short');
  const length = bytes.readUInt32BE(0);
  if (length > MAX_CONTROL_BYTES) {
    throw new Refusal('TOO_LARGE', `a control message of ${length} bytes is past the limit of 4 MiB`);
  }
  return FRAME_PREFIX_BYTES + length;
}

/** Splits a frame into its control part and the share bytes after it. Binary values in both are views of `bytes`. */
export function decodeControl(
  bytes: Buffer,
  maxValues: number = Number.POSITIVE_INFINITY,
): { control: unknown; rest: Buffer } {
  const end = controlEnd(bytes);
  if (bytes.length < end) throw new Refusal('MALFORMED', 'the frame is cut short');
  const packed = bytes.subarray(FRAME_PREFIX_BYTES, end);
  if (crc32(packed) !== bytes.readUInt32BE(4)) throw new Refusal('GARBLED', 'the frame fails its checksum');
  if (packed.length > maxValues && countValues(packed, maxValues) > maxValues) {
    throw new Refusal('TOO_LARGE', `a control message is past the limit of ${maxValues} values`);
  }
  try {
    return { control: unpackInPlace(packed), rest: bytes.subarray(end) };
  } catch {
    throw new Refusal('MALFORMED', 'the frame is not valid MessagePack');
  }
}

export function byteLengthOf(buffers: readonly Uint8Array[]): number {
  return buffers.reduce((sum, buffer) => sum + buffer.length, 0);
}

const PLAIN = { useRecords: false, structuredClone: false, int64AsType: 'number' } as const;
const copying = new Packr({ ...PLAIN, copyBuffers: true });
const viewing = new Packr(PLAIN);

/** Plain MessagePack, as on the wire and on disk. */
export function pack(value: unknown): Buffer {
  return copying.pack(value);
}

/** Nothing in the result points into `bytes`, which may be recycled. */
export function unpack(bytes: Uint8Array, start = 0, end: number = bytes.length): unknown {
  return copying.unpack(bytes, { start, end });
}

/** Like `unpack`, but binary values are views of `bytes`. */
export function unpackInPlace(bytes: Uint8Array, start = 0, end: number = bytes.length): unknown {
  return viewing.unpack(bytes, { start, end });
}

/** Bytes after each MessagePack marker from 0xc0 to 0xdf: a fixed body, or the field that holds a length. */
// biome-ignore format: a row for every eight markers
const HEADER_BYTES = [
  0, 0, 0, 0, 1, 2, 4, 1,
  2, 4, 4, 8, 1, 2, 4, 8,
  1, 2, 4, 8, 2, 3, 5, 9,
  17, 1, 2, 4, 2, 4, 2, 4,
];

/** Counts the values in MessagePack without allocating them. It stops counting once it is past `limit`. */
export function countValues(packed: Buffer, limit: number): number {
  let count = 0;
  for (let at = 0; at < packed.length && count <= limit; count++) {
    const marker = packed[at++] as number;
    if (marker >= 0xa0 && marker < 0xc0) at += marker - 0xa0;
    const header = HEADER_BYTES[marker - 0xc0] ?? 0;
    if (at + header > packed.length) break;
    const isBytesOrText = (marker >= 0xc4 && marker <= 0xc6) || (marker >= 0xd9 && marker <= 0xdb);
    const isExtension = marker >= 0xc7 && marker <= 0xc9;
    if (isBytesOrText || isExtension) at += packed.readUIntBE(at, header) + Number(isExtension);
    at += header;
  }
  return count;
}
