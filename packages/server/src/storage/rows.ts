import { crc32 } from 'node:zlib';
import { RdcdsError, unpack } from '@rdcds/protocol';

const CHECKSUM_BYTES = 4;
const NUMBER_DIGITS = 12;

/** Sorts after every key: neither UTF-8 nor a hexadecimal number has this byte. */
export const PAST_ALL_KEYS = '\xff';

/** A key part that sorts as its number does. */
export function numberKey(value: number): string {
  return value.toString(16).padStart(NUMBER_DIGITS, '0');
}

/** The number in the given part of a key made of `numberKey`s. */
export function numberIn(key: string, part = 0): number {
  return Number.parseInt(key.slice(part * NUMBER_DIGITS, (part + 1) * NUMBER_DIGITS), 16);
}

/** A key part that sorts as the text's UTF-8 does. */
export function textKey(text: string): string {
  return Buffer.byteLength(text) === text.length ? text : Buffer.from(text).toString('latin1');
}

/** The checksum covers the key too, so a value cannot pass for another row's. */
export function sealRow(key: string, packed: Uint8Array): Uint8Array {
  const row = Buffer.allocUnsafe(CHECKSUM_BYTES + packed.length);
  row.writeUInt32BE(crc32(packed, crc32(key)), 0);
  row.set(packed, CHECKSUM_BYTES);
  return row;
}

export function decodeRow(key: string, row: Uint8Array): unknown {
  const bytes = Buffer.from(row.buffer, row.byteOffset, row.length);
  const packed = bytes.subarray(CHECKSUM_BYTES);
  if (packed.length === 0 || crc32(packed, crc32(key)) !== bytes.readUInt32BE(0)) {
    throw corruptDatabase('a row fails its checksum');
  }
  return unpack(packed);
}

export function corruptDatabase(symptom: string): RdcdsError {
  return new RdcdsError(
    'CORRUPT',
    `This node's database is damaged (${symptom}). ` +
      'Empty its data directory, start it again, and run `rdcds repair`.',
  );
}
