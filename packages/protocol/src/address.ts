// Where a record is in the catalog. Every text is a user's key, so the system's own objects have a slot as well.
// Their key still decides which credentials reach them.
import * as z from 'zod';
import { formatOfKey, SINCE_FORMAT } from './formats.js';
import { MAX_BUCKET_BYTES } from './limits.js';
import { quote } from './text.js';
import { prefixSchema, versionSchema } from './validation.js';

/**
 * | Space     | Key                  | Number                          |
 * | --------- | -------------------- | ------------------------------- |
 * | `sealing` | Empty                | The secrecy that it was made at |
 * | `bucket`  | Its name and a slash | 0                               |
 * | `upload`  | The object's         | The version that began it       |
 */
export const SPACES = ['sealing', 'bucket', 'upload'] as const;
export type Space = (typeof SPACES)[number];
/** Those whose records belong to whichever group owns their key. Undefined stands for the users' own. */
export const RANGED_SPACES = ['bucket', 'upload', undefined] as const;

export const spaceSchema = z.enum(SPACES);
export const slotSchema = z.tuple([spaceSchema, versionSchema]);
export type Slot = z.infer<typeof slotSchema>;

/** The key of the sealing keys, which is the only text that users cannot have. */
export const SYSTEM_KEY = '';
/** A user's key, or that one. */
export const ownerKeySchema = prefixSchema;

export interface Address {
  key: string;
  slot?: Slot | null | undefined;
}

export function isValidAddress({ key, slot }: Address): boolean {
  if (slot?.[0] === 'sealing') return key === SYSTEM_KEY;
  if (slot?.[0] === 'bucket') return slot[1] === 0 && key.endsWith('/') && isBucketName(key.slice(0, -1));
  return key !== SYSTEM_KEY;
}

/** The oldest format that has this address. */
export function formatOfAddress({ key, slot }: Address): number {
  return slot ? SINCE_FORMAT.systemObjects : formatOfKey(key);
}

export function isBucketName(name: string): boolean {
  return name !== '' && !name.includes('/') && Buffer.byteLength(name) <= MAX_BUCKET_BYTES;
}

/** For a message: `object "a"`, `upload to "a"`. */
export function describeAddress({ key, slot }: Address): string {
  if (!slot) return `object ${quote(key)}`;
  if (slot[0] === 'sealing') return 'sealing key';
  return slot[0] === 'bucket' ? `bucket ${quote(key.slice(0, -1))}` : `upload ${slot[1]} to ${quote(key)}`;
}

/** The common prefix that stands for `key` in a listing by `delimiter`, if any does. */
export function groupOf(
  key: string,
  prefix: string,
  delimiter: string | null | undefined,
): string | undefined {
  const at = delimiter && key.startsWith(prefix) ? key.indexOf(delimiter, prefix.length) : -1;
  return delimiter && at >= 0 ? key.slice(0, at + delimiter.length) : undefined;
}
