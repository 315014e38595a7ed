// Writing and deleting objects. Bytes are committed only after they have met every digest that came with them.
// A condition is part of the commit, so it holds across gateways and against the SDK.

import type { Attributes, Change, ChangeOptions, Data, Deletion, ExpiryRule, Stat } from '@rdcds/client';
import { hasCode, MIB, unlessNotFound } from '@rdcds/protocol';
import pLimit from 'p-limit';
import * as z from 'zod';
import { withClass } from '../model/classes.js';
import { checkOfDelete, checkWrite, IF_MODIFIED, IF_SIZE, writeConditionsIn } from '../model/conditions.js';
import { encryptionHeader, hasEncryption } from '../model/encryption.js';
import { expirationHeader } from '../model/lifecycle.js';
import { asksLock, bypassesGovernance, newLockOf } from '../model/locks.js';
import { attributesOf, checksumHeader, computedOf } from '../model/metadata.js';
import {
  MAX_OBJECT_TAGS,
  parseTagSet,
  renderTagging,
  TAGGING,
  type Tags,
  tagsOf,
  withTags,
} from '../model/tags.js';
import { MARKER_HEADER, newVersionHeader, parseVersionId, VERSION_HEADER } from '../model/versions.js';
import { type Body, declaredBytes, requireLength } from '../payload/body.js';
import { type Digests, type ExpectedDigests, expectedDigestsOf, hashBody } from '../payload/digests.js';
import { type Answer, type AnswerHeaders, NO_CONTENT } from '../wire/answer.js';
import { asS3Error, S3Error } from '../wire/errors.js';
import type { Fields } from '../wire/request.js';
import { renderXml } from '../wire/xml.js';
import { repeated, required } from '../wire/xml-parser.js';
import { withBucketCheck } from './bucket-checks.js';
import {
  type Call,
  checkNewKey,
  findObject,
  makesCompact,
  readDocument,
  refuseVector,
  repeatIfUnknown,
  requireBucket,
  requireObject,
  retryOnConflict,
  storeKeyOf,
  targetOf,
  writerOf,
} from './call.js';

/** A longer body is not taken before its bucket is confirmed, since too much could be sent in vain. */
const MAX_HOPEFUL_BYTES = 8 * MIB;
const MAX_DELETES = 1000;
const CONCURRENT_DELETES = 64;
const optionalText = z.string().optional();
const TARGET = z.object({
  Key: z.string().min(1),
  VersionId: optionalText,
  ETag: optionalText,
  LastModifiedTime: optionalText,
  Size: optionalText,
});
const DELETION = {
  root: 'Delete',
  content: z.object({ Object: repeated(TARGET, MAX_DELETES), Quiet: optionalText }),
  // This is room for 1,000 keys of the greatest length, with every character escaped.
  maxBytes: 6 * MIB,
};

/** Incoming bytes, and the digests that the client sent for them. */
interface Content {
  body: Body;
  expected: ExpectedDigests;
}

export interface Stored extends Digests {
  isEncrypted: boolean;
  /** From `historyHeaders`. A part has none. */
  history?: AnswerHeaders;
}

type Guard = Pick<ChangeOptions, 'ifVersion' | 'ifStamp'>;

/** Stores a request's body through `write`, as an object or a part. It is committed only if its digests match. */
export async function storeBytes(
  { signal, window }: Call,
  { body, expected }: Content,
  write: (
    data: Data,
    options: { computed: () => Attributes; signal: AbortSignal; id: string | undefined; window: number },
  ) => Promise<Change>,
): Promise<Digests & { change: Change }> {
  const { chunks, verify } = await hashBody(body, expected);
  const computed = (): Attributes => {
    const { md5, checksum } = verify();
    return computedOf(md5, checksum);
  };
  const change = await repeatIfUnknown((id) => write(chunks, { computed, signal, id, window: window() }));
  return { change, ...verify() };
}

/** The headers that say which version a change has made, and when the bucket's rules will expire it. */
export function historyHeaders(
  { key, size, versionId }: Change,
  attributes: Attributes,
  rules: readonly ExpiryRule[] | undefined,
): AnswerHeaders {
  return Object.assign(newVersionHeader({ versionId }), expirationHeader(rules, { key, size, attributes }));
}

/**
 * Makes a change to the request's key, if the key meets the conditions in the headers and passes `check`. The
 * commit fails if the key has other bytes by then. With a `versionId`, all this is about that version of the key.
 */
export async function conditionally<T>(
  call: Call,
  change: (guard: Guard) => Promise<T>,
  check?: (stat: Stat | undefined) => void,
  versionId?: string,
): Promise<T> {
  const { bucket, key, headers } = call.request;
  const conditions = writeConditionsIn(headers);
  if (conditions.size === 0 && !check) return change({});
  const inspect = async (): Promise<Guard> => {
    const stat = await findObject(call, { bucket, key, versionId });
    checkWrite(conditions, stat);
    check?.(stat);
    // The condition is on the stamp and not the version, since like the ETag it survives a refresh or new tags.
    return stat ? { ifStamp: stat.stamp } : { ifVersion: 0 };
  };
  const guard = await inspect();
  try {
    return await change(guard);
  } catch (error) {
    if (!hasCode(error, 'CONFLICT', 'NOT_FOUND')) throw error;
    await inspect();
    if (conditions.size === 0) throw error;
    throw new S3Error('ConditionalRequestConflict', 'The key changed during the request. Try again.');
  }
}

/** Stores a put's or a form's bytes under the request's key. */
export async function storeObject(call: Call, content: Content, given: Attributes): Promise<Stored> {
  const { request } = call;
  const compact = makesCompact(call);
  const attributes = withClass(given, compact);
  const store = writerOf(call, attributes);
  checkNewKey(request.key);
  return withBucketCheck(call, async (checkBucket) => {
    const lock =
      needsBucketFirst(request.headers) && newLockOf(request.headers, (await checkBucket()).settings);
    const { change, ...digests } = await conditionally(call, (guard) =>
      storeBytes(call, content, (data, options) => {
        // The SDK asks for this once the bytes are staged, and commits nothing if it fails.
        const computed = (): Promise<Attributes> => checkBucket().then(options.computed);
        return store.put(storeKeyOf(request), data, {
          compact,
          attributes,
          ...lock,
          ...guard,
          ...options,
          computed,
        });
      }),
    );
    const history = historyHeaders(change, attributes, (await checkBucket()).settings?.rules);
    return { isEncrypted: hasEncryption(attributes), history, ...digests };
  });
}

/** A lock depends on the bucket's settings, and a missing bucket must not pass for a condition that failed. */
function needsBucketFirst(headers: Fields): boolean {
  const bytes = declaredBytes(headers);
  const isShort = bytes > 0 && bytes <= MAX_HOPEFUL_BYTES;
  return !isShort || asksLock(headers) || writeConditionsIn(headers).size > 0;
}

export function storedHeaders({ md5, checksum, isEncrypted, history }: Stored): AnswerHeaders {
  return { ETag: `"${md5}"`, ...checksumHeader(checksum), ...encryptionHeader(isEncrypted), ...history };
}

export async function putObject(call: Call): Promise<Answer> {
  const { headers } = call.request;
  requireLength(headers);
  const stored = await storeObject(
    call,
    { body: call.body, expected: expectedDigestsOf(headers) },
    attributesOf(headers),
  );
  return { headers: { 'x-amz-checksum-type': stored.checksum && 'FULL_OBJECT', ...storedHeaders(stored) } };
}

export async function deleteObject(call: Call): Promise<Answer> {
  const target = await targetOf(call);
  const { deleted, deleteMarker, versionId = target.versionId } = await deleteKey(call, target.versionId);
  if (!deleted && !versionId) await requireBucket(call);
  return { headers: { [VERSION_HEADER]: versionId, [MARKER_HEADER]: deleteMarker && 'true' }, ...NO_CONTENT };
}

/** Deleting a missing key or version succeeds, whatever the request's conditions. */
async function deleteKey(call: Call, versionId: string | undefined): Promise<Deletion> {
  const { store, request, signal } = call;
  const version = versionId && { versionId, bypassGovernance: bypassesGovernance(request.headers) };
  const remove = (guard: Guard): Promise<Deletion> =>
    repeatIfUnknown((id) =>
      store.delete(storeKeyOf(request), { signal, id, ifType: 'bytes', ...version, ...guard }),
    );
  try {
    return await conditionally(call, remove, checkOfDelete(request.headers), versionId);
  } catch (error) {
    if (error instanceof S3Error && error.code === 'NoSuchKey') return { deleted: false };
    if (hasCode(error, 'INVALID_ARGUMENT'))
      refuseVector(request, await unlessNotFound(store.stat(storeKeyOf(request))));
    throw error;
  }
}

export async function deleteObjects(call: Call): Promise<Answer> {
  const { settings } = await requireBucket(call);
  const { Object: targets, Quiet } = required(await readDocument(call, DELETION));
  const isQuiet = Quiet?.trim().toLowerCase() === 'true';

  const outcomes = await pLimit(CONCURRENT_DELETES).map(targets, async (target) => {
    const entry = { Key: target.Key, VersionId: target.VersionId || undefined };
    const request = { ...call.request, key: target.Key, headers: headersFor(target, call.request.headers) };
    try {
      const { deleteMarker, versionId } = await deleteKey(
        { ...call, request },
        parseVersionId(entry.VersionId, settings),
      );
      return { ...entry, DeleteMarker: deleteMarker, DeleteMarkerVersionId: deleteMarker && versionId };
    } catch (error) {
      const failure = asS3Error(error);
      // Clients retry a failed request, but not one failed key in it. So an outage fails the whole request.
      if (!failure || failure.status === 503) throw error;
      return { ...entry, Code: failure.code, Message: failure.message };
    }
  });
  return {
    xml: renderXml('DeleteResult', {
      Deleted: isQuiet ? [] : outcomes.filter((outcome) => !('Code' in outcome)),
      Error: outcomes.filter((outcome) => 'Code' in outcome),
    }),
  };
}

/** The headers that a DeleteObject would have for one key of a DeleteObjects. */
function headersFor({ ETag, Size, LastModifiedTime }: z.infer<typeof TARGET>, shared: Fields): Fields {
  const headers = new Map(shared);
  if (ETag !== undefined) headers.set('if-match', ETag);
  if (Size) headers.set(IF_SIZE, Size);
  if (LastModifiedTime) headers.set(IF_MODIFIED, LastModifiedTime);
  return headers;
}

export async function getObjectTagging(call: Call): Promise<Answer> {
  const target = await targetOf(call);
  const { attributes, versionId = target.versionId } = await requireObject(call, target);
  return { headers: { [VERSION_HEADER]: versionId }, xml: renderTagging(tagsOf(attributes)) };
}

export async function putObjectTagging(call: Call): Promise<Answer> {
  return setTags(call, parseTagSet(required(await readDocument(call, TAGGING)).TagSet, MAX_OBJECT_TAGS));
}

export async function deleteObjectTagging(call: Call): Promise<Answer> {
  return { ...(await setTags(call, new Map())), ...NO_CONTENT };
}

/**
 * S3 changes a version's tags in place. The nodes allow that only to an admin, and not under a lock. Where they refuse it,
 * the tags go on a new version of the same bytes, unless the request has named a version.
 */
async function setTags(call: Call, tags: Tags): Promise<Answer> {
  const { store, request, signal } = call;
  const { settings } = await requireBucket(call);
  const named = parseVersionId(request.query.get('versionId'), settings);
  const change = await retryOnConflict(async () => {
    const stat = await requireObject(call, { bucket: request.bucket, key: request.key, versionId: named });
    checkWrite(request.headers, stat);
    const { key, version, attributes } = stat;
    const set = (versionId?: string): Promise<Change> =>
      repeatIfUnknown((id) =>
        store.setAttributes(key, withTags(attributes, tags), { versionId, ifVersion: version, signal, id }),
      );
    if (!settings?.versioning) return set();
    return set(stat.versionId ?? 'null').catch((error: unknown) => {
      // While versioning is suspended, a new version takes the place of the null version, which may have other bytes.
      const mayDestroy = settings.versioning === 'suspended' && (stat.versionId ?? 'null') !== 'null';
      if (named || mayDestroy || !hasCode(error, 'FORBIDDEN')) throw error;
      return set();
    });
  });
  return { headers: { [VERSION_HEADER]: change.versionId ?? named } };
}
