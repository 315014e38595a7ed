import { crc32 } from '@node-rs/crc32';
import { compiled, unpack, unpackInPlace } from '@rdcds/protocol';
import * as z from 'zod';
import { invariant } from '../invariant.js';
import { corruptDatabase } from './failures.js';

export const CHECKSUM_BYTES = 4;
const NUMBER_BYTES = 6;
const HALF = 2 ** 24;
/** The key of a number this large would start with `PAST_ALL_KEYS`. */
const NUMBER_LIMIT = 255 * 2 ** 40;

/** Sorts after every key part: neither UTF-8 nor a number in use starts with this byte. */
export const PAST_ALL_KEYS = '\xff';

/** A key part that sorts as its number does: six bytes, big-endian. */
export function numberKey(value: number): string {
  invariant(value >= 0 && value < NUMBER_LIMIT, 'a number in a key fits six bytes');
  const high = Math.floor(value / HALF);
  const low = value - high * HALF;
  return String.fromCharCode(
    high >> 16,
    (high >> 8) & 255,
    high & 255,
    low >> 16,
    (low >> 8) & 255,
    low & 255,
  );
}

/** The number in the given part of a key made of `numberKey`s. */
export function numberIn(key: string, part = 0): number {
  let value = 0;
  for (let at = 0; at < NUMBER_BYTES; at++) value = 256 * value + key.charCodeAt(part * NUMBER_BYTES + at);
  return value;
}

/** A key part that sorts as the text's UTF-8 does. */
export function textKey(text: string): string {
  return Buffer.byteLength(text) === text.length ? text : Buffer.from(text).toString('latin1');
}

/**
 * How a table's values are stored as rows. The busy tables use lists, which pack much faster than named fields. A
 * stored form may only gain optional fields. Any other change needs a new table, under a new prefix.
 */
export interface RowForm<Value, Stored = unknown> {
  /** The schema is strict, so that a row with a field from a later release is refused, and never half understood. */
  schema: z.ZodType;
  toRow(value: Value): Stored;
  fromRow(row: Stored): Value;
  /** If set, bytes that are read are not copied, and are valid only until the store is next used. */
  isBorrowed?: boolean;
}

/** For values that are stored as they are. */
export function plainForm<Value>(schema: z.ZodType<Value>): RowForm<Value, Value> {
  return { schema, toRow: (value) => value, fromRow: (row) => row };
}

export const ANY_ROW: RowForm<unknown> = plainForm(z.unknown());
/** The form of a row that has no value, since its key is all the information. */
export const MARK: RowForm<null> = plainForm(z.null());

export function fitsSchema({ schema }: RowForm<unknown>, row: unknown): boolean {
  return z.validate(compiled(schema), row);
}

/** Writes a row at `at`: its checksum, and then `packed`. */
export function encodeRowInto(target: Buffer, at: number, key: string, packed: Uint8Array): void {
  target.writeUInt32BE(checksumOf(key, packed), at);
  target.set(packed, at + CHECKSUM_BYTES);
}

export function encodeRow(key: string, packed: Uint8Array): Uint8Array {
  const row = Buffer.allocUnsafe(CHECKSUM_BYTES + packed.length);
  encodeRowInto(row, 0, key, packed);
  return row;
}

export function isSound(key: string, row: Uint8Array): boolean {
  let checksum = 0;
  for (let at = 0; at < CHECKSUM_BYTES; at++) checksum = 256 * checksum + (row[at] ?? 0);
  return (
    row.length > CHECKSUM_BYTES && checksumOf(key, row.subarray(CHECKSUM_BYTES, row.length)) === checksum
  );
}

export function decodeRow(key: string, row: Uint8Array, isBorrowed = false): unknown {
  if (!isSound(key, row)) throw corruptDatabase('a row fails its checksum');
  return (isBorrowed ? unpackInPlace : unpack)(row, CHECKSUM_BYTES, row.length);
}

/** The CRC starts from the key's FNV-1a hash, so that a value under the wrong key fails its checksum. */
function checksumOf(key: string, packed: Uint8Array): number {
  let hash = 0x811c9dc5 | 0;
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
  return crc32(packed, hash >>> 0);
}
