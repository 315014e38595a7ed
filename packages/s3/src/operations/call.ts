// An operation is a function from a call to an answer. It knows S3 and the store, and nothing of sockets or signatures.
// It says that something is missing only on NOT_FOUND, which a quorum has confirmed.
import type { Attributes, Bucket, Stat, Store } from '@rdcds/client';
import { hasCode, quote, unlessNotFound } from '@rdcds/protocol';
import { choosesCompact } from '../model/classes.js';
import { hasEncryption } from '../model/encryption.js';
import { MARKER_HEADER, parseVersionId, VERSION_HEADER } from '../model/versions.js';
import { type Body, declaredBytes } from '../payload/body.js';
import { contentMd5Of, expectedDigestsOf, hashBody } from '../payload/digests.js';
import type { Answer } from '../wire/answer.js';
import { notOffered, S3Error } from '../wire/errors.js';
import type { Address, Fields, S3Request } from '../wire/request.js';
import type { XmlFields } from '../wire/xml.js';
import { checkXmlSize, parseXml, type XmlSchema } from '../wire/xml-parser.js';

export interface Call {
  request: S3Request;
  /** The client of the config whose keys signed the request. */
  store: Store;
  /** Like `store`, but it never writes at secrecy 0. Undefined if the shape allows no higher secrecy. */
  secretStore: Store | undefined;
  ownerId: string;
  /** Whether that config makes objects compact by default. */
  compact: boolean;
  body: Body;
  /** Fires when the answer has been sent, or the client is gone. */
  signal: AbortSignal;
  /**
   * Claims the memory to move this many of an object's bytes, through one stream for a download or two for a copy. It
   * returns a promise only if the call has to wait. An open read must be closed for that time, since it holds a lease
   * and perhaps its first segment.
   */
  reserve(bytes: number, streams: 1 | 2): Promise<void> | undefined;
  /** Like `reserve`, for data that is held whole. */
  reserveWhole(bytes: number): Promise<void> | undefined;
  /** The SDK's `window` that the memory has room for. `reserve` may narrow it. */
  window(): number;
  /** So many requests are running that a read should learn its size, and claim its memory, before it is opened. */
  isCrowded: boolean;
  /** The URL of the bucket, as the client reaches it, with a slash at its end. */
  bucketUrl: string;
  uploadExpiryMs: number | undefined;
}

/** A key's current object, or one of its versions. */
export interface Target extends Address {
  versionId?: string | undefined;
}

export type Operation = (call: Call) => Promise<Answer>;

/** `name` is S3's name for the operation. `takes` has the query parameters that it accepts, beside the pattern's. */
export type RouteRow = [pattern: string, name: string, run: Operation, takes?: readonly string[]];

const MAX_KEY_BYTES = 1024;
const EDIT_TRIES = 10;

/** The store's key for an S3 bucket and key. */
export function storeKeyOf({ bucket, key }: Address): string {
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

/** The client through which to write an object or an upload that has these attributes. */
export function writerOf({ store, secretStore }: Call, attributes: Attributes): Store {
  if (!hasEncryption(attributes)) return store;
  if (secretStore) return secretStore;
  throw notOffered("server-side encryption, since the cluster's shape allows no secrecy above 0");
}

export function ownerOf({ ownerId }: Call): XmlFields {
  return { ID: ownerId, DisplayName: 'rdcds' };
}

export async function requireBucket({ store, request }: Call, name = request.bucket): Promise<Bucket> {
  const bucket = await unlessNotFound(store.statBucket(name));
  if (!bucket) throw new S3Error('NoSuchBucket', `There is no bucket ${quote(name)}.`);
  return bucket;
}

/** What a request names, or else what `address` and `query` do. */
export async function targetOf(
  call: Call,
  { bucket, key }: Address = call.request,
  query: Fields = call.request.query,
): Promise<Target> {
  const id = query.get('versionId');
  if (id === undefined) return { bucket, key };
  return { bucket, key, versionId: parseVersionId(id, (await requireBucket(call, bucket)).settings) };
}

/** Returns undefined if there is no such object or version. It throws if the version is a delete marker. */
export async function findObject({ store }: Call, target: Target): Promise<Stat | undefined> {
  const { versionId } = target;
  try {
    return await store.stat(storeKeyOf(target), { versionId });
  } catch (error) {
    if (!hasCode(error, 'NOT_FOUND')) throw error;
    if (!versionId || !error.details.deleteMarker) return undefined;
    const headers = { Allow: 'DELETE', [MARKER_HEADER]: 'true', [VERSION_HEADER]: versionId };
    throw new S3Error('MethodNotAllowed', `Version ${versionId} is a delete marker.`, headers);
  }
}

/** If the key exists, so does its bucket. So the bucket is looked up only to say what is missing. */
export async function requireObject(call: Call, target: Target): Promise<Stat> {
  const { bucket, key, versionId } = target;
  const stat = await findObject(call, target);
  if (stat) return stat;
  const { settings } = await requireBucket(call, bucket);
  if (versionId) throw new S3Error('NoSuchVersion', `There is no version ${versionId} of ${quote(key)}.`);
  const marker = settings?.versioning && (await latestMarkerOf(call, target));
  throw new S3Error('NoSuchKey', `There is no key ${quote(key)}.`, {
    [MARKER_HEADER]: String(Boolean(marker)),
    ...(marker && { [VERSION_HEADER]: marker }),
  });
}

/** The id of the key's latest version, if that is a delete marker. */
async function latestMarkerOf({ store }: Call, address: Address): Promise<string | undefined> {
  for await (const { deleteMarker, versionId } of store.listVersions({
    key: storeKeyOf(address),
    pageSize: 1,
  }))
    return deleteMarker ? versionId : undefined;
  return undefined;
}

export async function requireBytes(call: Call, target: Target): Promise<Stat> {
  const stat = await requireObject(call, target);
  refuseVector(target, stat);
  return stat;
}

/** S3 has no idea of a vector, so it must neither read one as bytes nor delete it as a stray file. */
export function refuseVector({ key }: Address, stat: Stat | undefined): void {
  if (stat?.type !== 'vector') return;
  throw new S3Error(
    'InvalidObjectState',
    `${quote(key)} is a vector, which S3's own calls cannot read or delete.`,
  );
}

/**
 * Parses an XML body and checks its digests. It returns undefined for an empty body. `hasOwnChecksum` is false where
 * the checksum headers describe the object, and not this body.
 */
export async function readDocument<T>(
  { request: { headers }, body }: Call,
  schema: XmlSchema<T>,
  { hasOwnChecksum = true } = {},
): Promise<T | undefined> {
  checkXmlSize(declaredBytes(headers), schema);
  const hashed = await hashBody(
    body,
    hasOwnChecksum ? expectedDigestsOf(headers) : { md5: contentMd5Of(headers) },
  );
  const document = await parseXml(hashed.chunks, schema);
  hashed.verify();
  return document;
}

/**
 * Makes a change, and asks once more if its outcome is unknown. S3 has no ids, so a client's own retry of a
 * conditional write could be refused because of the very object that it wrote.
 */
export async function repeatIfUnknown<T>(change: (id: string | undefined) => Promise<T>): Promise<T> {
  try {
    return await change(undefined);
  } catch (error) {
    if (!hasCode(error, 'OUTCOME_UNKNOWN')) throw error;
    // No failure of the repeat shows that the first try had no effect.
    return change(error.id).catch(() => Promise.reject(error));
  }
}

/** Runs a step that reads something and then relies on it. If that changes in between, it runs the step again. */
export async function retryOnConflict<T>(edit: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await edit();
    } catch (error) {
      if (!hasCode(error, 'CONFLICT', 'NOT_FOUND')) throw error;
      if (tries >= EDIT_TRIES)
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
    // A page of size 0 is never marked as truncated, since the client would have no marker to go on from.
    if (page.length === count) return { page, isTruncated: count > 0 };
    page.push(item);
  }
  return { page, isTruncated: false };
}

/** The page size that fetches the `count + 1` items which `takePage` reads, in equal pages of at most 1,000. */
export function pageSizeFor(count: number): number {
  return Math.ceil((count + 1) / Math.ceil((count + 1) / 1000));
}
