// An operation is a function from a call to an answer. It knows S3 and the store, and nothing of sockets or
// signatures. Only a quorum's word makes it say that something is missing: any other failure passes through.
import type { Bucket, Stat, Store } from '@rdcds/client';
import { quote } from '@rdcds/protocol';
import { choosesCompact } from '../model/classes.js';
import { type Body, withSize } from '../payload/body.js';
import { claimsOf, hashBody, md5Of } from '../payload/digests.js';
import type { Answer } from '../wire/answer.js';
import { isStoreError, S3Error } from '../wire/errors.js';
import type { Address, S3Request } from '../wire/request.js';
import type { XmlFields } from '../wire/xml.js';

export interface Call {
  request: S3Request;
  /** Under the config whose keys signed the request. */
  store: Store;
  ownerId: string;
  /** Whether that config makes objects compact by default. */
  compact: boolean;
  body: Body;
  /** Fires when the answer has been sent, or the client is gone. */
  signal: AbortSignal;
  /** The URL of the bucket, as the client reaches it, with a slash at its end. */
  bucketUrl: string;
  uploadExpiryMs: number | undefined;
}

export type Operation = (call: Call) => Promise<Answer>;

const MAX_KEY_BYTES = 1024;
const MAX_SETTING_BYTES = 64 * 1024;
const EDIT_TRIES = 10;

/** The key in the store. */
export function pathOf({ bucket, key }: Address): string {
  return `${bucket}/${key}`;
}

export function checkNewKey(key: string): void {
  const bytes = Buffer.byteLength(key);
  if (bytes <= MAX_KEY_BYTES) return;
  throw new S3Error('KeyTooLongError', `The key has ${bytes} bytes, and the limit is ${MAX_KEY_BYTES}.`);
}

/** Whether the object that the call makes is to be compact. */
export function makesCompact({ request, compact }: Call): boolean {
  return choosesCompact(request.headers, compact) ?? compact;
}

export function ownerOf({ ownerId }: Call): XmlFields {
  return { ID: ownerId, DisplayName: 'rdcds' };
}

export async function unlessMissing<T>(lookup: Promise<T>): Promise<T | undefined> {
  try {
    return await lookup;
  } catch (error) {
    if (isStoreError(error, 'NOT_FOUND')) return undefined;
    throw error;
  }
}

export async function requireBucket({ store, request }: Call, name = request.bucket): Promise<Bucket> {
  const bucket = await unlessMissing(store.statBucket(name));
  if (!bucket) throw new S3Error('NoSuchBucket', `There is no bucket ${quote(name)}.`);
  return bucket;
}

/** A key proves its bucket, so the bucket is looked up only to say which of the two is missing. */
export async function requireObject(call: Call, address: Address = call.request): Promise<Stat> {
  const stat = await unlessMissing(call.store.stat(pathOf(address)));
  if (stat) return stat;
  await requireBucket(call, address.bucket);
  throw new S3Error('NoSuchKey', `There is no key ${quote(address.key)}.`);
}

/** The whole of a body that is XML, checked against its digests unless those are about something else. */
export async function readDocument(
  { request: { headers }, body }: Call,
  { maxBytes = MAX_SETTING_BYTES, hasOwnChecksum = true } = {},
): Promise<Buffer> {
  const hashed = await hashBody(body, hasOwnChecksum ? claimsOf(headers) : { md5: md5Of(headers) });
  const tooLarge = (): S3Error =>
    new S3Error('MaxMessageLengthExceeded', `The XML has over ${maxBytes} bytes.`);
  const chunks: Uint8Array[] = [];
  for await (const chunk of withSize(hashed.chunks, { maxBytes }, tooLarge)) chunks.push(Buffer.from(chunk));
  hashed.verify();
  return Buffer.concat(chunks);
}

/**
 * Makes a change, and asks once more if its outcome is unknown. S3 has no ids, so a client's own retry of a
 * conditional write could be refused because of the very object that it wrote.
 */
export async function settled<T>(change: (id: string | undefined) => Promise<T>): Promise<T> {
  try {
    return await change(undefined);
  } catch (error) {
    if (!isStoreError(error, 'OUTCOME_UNKNOWN')) throw error;
    // No failure of the repeat shows that the first try had no effect.
    return change(error.id).catch(() => Promise.reject(error));
  }
}

/** Repeats a step that reads and then changes on a condition, while others get in between. */
export async function untilUncontested<T>(edit: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await edit();
    } catch (error) {
      if (!isStoreError(error, 'CONFLICT', 'NOT_FOUND')) throw error;
      if (tries === EDIT_TRIES)
        throw new S3Error('SlowDown', 'Other changes to the same thing keep getting in first.');
    }
  }
}

/** The first `count` items, and whether there are more. It reads one item past them, and no further. */
export async function takePage<T>(
  items: AsyncIterable<T>,
  count: number,
): Promise<{ page: T[]; isTruncated: boolean }> {
  const page: T[] = [];
  for await (const item of items) {
    // An empty page that is truncated would give a client nothing to go on from.
    if (page.length === count) return { page, isTruncated: count > 0 };
    page.push(item);
  }
  return { page, isTruncated: false };
}

/** The store's page size at which `takePage` fetches least in vain. */
export function pageSizeFor(count: number): number {
  return Math.ceil((count + 1) / Math.ceil((count + 1) / 1000));
}
