// An address says where a record is in the catalog. Users may take any non-empty key, so the store's own objects
// are told apart by a slot: a space and a number. Their key still decides which credentials reach them.
import * as z from 'zod';
import { MAX_BUCKET_BYTES } from './limits.js';
import { quote } from './text.js';
import { prefixSchema, versionSchema } from './validation.js';

/**
 * | Space     | Key                  | Number                    |
 * | --------- | -------------------- | ------------------------- |
 * | `sealing` | Empty                | See `sealingNumber`       |
 * | `bucket`  | Its name and a slash | 0                         |
 * | `upload`  | The object's         | The version that began it |
 * | `version` | The object's         | Its `history.id`          |
 */
export const SPACES = ['sealing', 'bucket', 'upload', 'version'] as const;
export type Space = (typeof SPACES)[number];
/** The spaces whose records move with their key's range between groups. Undefined stands for users' objects. */
export const RANGED_SPACES = ['bucket', 'upload', 'version', undefined] as const;

export const spaceSchema = z.enum(SPACES);
export const slotSchema = z.tuple([spaceSchema, versionSchema]);
export type Slot = z.infer<typeof slotSchema>;

/** The key of every sealing key's record. It is the one key that users cannot have. */
export const SYSTEM_KEY = '';
/** A user's key, or `SYSTEM_KEY`. */
export const ownerKeySchema = prefixSchema;

/** This exceeds the highest secrecy of any shape, so generations never overlap. */
export const SEALING_NUMBERS_PER_GENERATION = 128;

/** A sealing key's slot number. It encodes the key's secrecy, and a generation that rises when a key is replaced. */
export function sealingNumber(secrecy: number, generation: number): number {
  return generation * SEALING_NUMBERS_PER_GENERATION + secrecy;
}

export function parseSealingNumber(number: number): { secrecy: number; generation: number } {
  return {
    secrecy: number % SEALING_NUMBERS_PER_GENERATION,
    generation: Math.floor(number / SEALING_NUMBERS_PER_GENERATION),
  };
}

export interface Address {
  key: string;
  slot?: Slot | null | undefined;
}

export function isValidAddress({ key, slot }: Address): boolean {
  if (slot?.[0] === 'sealing') return key === SYSTEM_KEY;
  if (slot?.[0] === 'bucket') return slot[1] === 0 && key.endsWith('/') && isBucketName(key.slice(0, -1));
  return key !== SYSTEM_KEY;
}

/** Whether the address is that of a user's object or of an earlier version of one. */
export function isUsersAddress({ slot }: Address): boolean {
  return !slot || slot[0] === 'version';
}

export function isBucketName(name: string): boolean {
  return name !== '' && !name.includes('/') && Buffer.byteLength(name) <= MAX_BUCKET_BYTES;
}

/** Names an address in a message, as in `object "a"` or `upload 7 to "a"`. */
export function describeAddress({ key, slot }: Address): string {
  if (!slot) return `object ${quote(key)}`;
  if (slot[0] === 'sealing') return 'sealing key';
  if (slot[0] === 'version') return `version ${slot[1] || 'null'} of ${quote(key)}`;
  return slot[0] === 'bucket' ? `bucket ${quote(key.slice(0, -1))}` : `upload ${slot[1]} to ${quote(key)}`;
}

/** The common prefix that stands for `key` in a listing by `delimiter`, if any does. */
export function commonPrefixOf(
  key: string,
  prefix: string,
  delimiter: string | null | undefined,
): string | undefined {
  const at = delimiter && key.startsWith(prefix) ? key.indexOf(delimiter, prefix.length) : -1;
  return delimiter && at >= 0 ? key.slice(0, at + delimiter.length) : undefined;
}
