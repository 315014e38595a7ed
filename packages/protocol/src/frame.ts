import { crc32 } from '@node-rs/crc32';
import { MAX_CONTROL_BYTES } from './limits.js';
import { pack, unpackInPlace } from './packing.js';
import { Refusal } from './refusal.js';
import { countValues } from './value-count.js';

export const FRAME_CONTENT_TYPE = 'application/vnd.rdcds.frame';
export const FRAME_PREFIX_BYTES = 8;

/** A frame is the length and CRC-32 of a MessagePack control part, that part, and then share bytes. */
export function encodeControl(control: unknown): Buffer {
  const packed = pack(control);
  const bytes = Buffer.allocUnsafe(FRAME_PREFIX_BYTES + packed.length);
  bytes.writeUInt32BE(packed.length, 0);
  bytes.writeUInt32BE(crc32(packed), 4);
  bytes.set(packed, FRAME_PREFIX_BYTES);
  return bytes;
}

/** Where the control part of the frame that starts `bytes` ends. */
export function controlEnd(bytes: Buffer): number {
  if (bytes.length < FRAME_PREFIX_BYTES) throw new Refusal('MALFORMED', 'the frame is cut short');
  const length = bytes.readUInt32BE(0);
  if (length > MAX_CONTROL_BYTES) {
    throw new Refusal('TOO_LARGE', `a control message of ${length} bytes is past the limit of 4 MiB`);
  }
  return FRAME_PREFIX_BYTES + length;
}

/** Binary values in the control part are views of `bytes`, like the rest. */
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

export function byteLengthOf(parts: readonly Uint8Array[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0);
}
