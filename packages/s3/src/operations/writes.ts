// Writing and deleting objects. Bytes are committed only after they have met every digest that came with them.
// A condition is part of the commit, so it holds across gateways and against the SDK.
import type { Attributes, Change, ChangeOptions, Computed, Data } from '@rdcds/client';
import { MIB } from '@rdcds/protocol';
import pLimit from 'p-limit';
import { withClass } from '../model/classes.js';
import { checkWrite, hasWriteConditions } from '../model/conditions.js';
import { attributesOf, checksumHeader, computedOf } from '../model/metadata.js';
import { MAX_OBJECT_TAGS, parseTagging, renderTagging, type Tags, tagsOf, withTags } from '../model/tags.js';
import { type Body, requireLength } from '../payload/body.js';
import { type Claims, claimsOf, type Digests, hashBody } from '../payload/digests.js';
import { type Answer, type AnswerHeaders, NO_CONTENT } from '../wire/answer.js';
import { asS3Error, isStoreError, notOffered, S3Error } from '../wire/errors.js';
import type { Fields } from '../wire/request.js';
import { malformed, renderXml, type XmlFields, XmlReader } from '../wire/xml.js';
import {
  type Call,
  checkNewKey,
  makesCompact,
  pathOf,
  readDocument,
  requireBucket,
  requireObject,
  settled,
  unlessMissing,
  untilUncontested,
} from './call.js';
import { checkVersionId } from './left-out.js';

const MAX_DELETES = 1000;
const CONCURRENT_DELETES = 64;
/** Room for the most keys, each of the longest and escaped throughout. */
const MAX_DELETE_BYTES = 6 * MIB;

/** Bytes on their way in, and what they are said to be. */
export interface Content {
  body: Body;
  claims: Claims;
}

type Guard = Pick<ChangeOptions, 'ifVersion' | 'ifStamp'>;

/** The one way for bytes into the store, as an object or as a part. */
export async function storeBytes(
  { signal }: Call,
  { body, claims }: Content,
  write: (
    data: Data,
    options: { computed: Computed; signal: AbortSignal; id: string | undefined },
  ) => Promise<Change>,
): Promise<Digests> {
  const { chunks, verify } = await hashBody(body, claims);
  const computed = (): Attributes => {
    const { md5, checksum } = verify();
    return computedOf(md5, checksum);
  };
  await settled((id) => write(chunks, { computed, signal, id }));
  return verify();
}

/** Makes a change to the request's key, on the conditions in its headers. */
export async function conditionally<T>(
  { store, request }: Call,
  change: (guard: Guard) => Promise<T>,
): Promise<T> {
  if (!hasWriteConditions(request.headers)) return change({});
  const check = async (): Promise<Guard> => {
    const stat = await unlessMissing(store.stat(pathOf(request)));
    checkWrite(request.headers, stat);
    // The stamp stays through a refresh or new tags, as the ETag does.
    return stat ? { ifStamp: stat.stamp } : { ifVersion: 0 };
  };
  const guard = await check();
  try {
    return await change(guard);
  } catch (error) {
    if (!isStoreError(error, 'CONFLICT', 'NOT_FOUND')) throw error;
    await check();
    throw new S3Error('ConditionalRequestConflict', 'The key changed during the request. Try again.');
  }
}

/** Stores the request's key. */
export async function storeObject(
  call: Call,
  content: Content,
  attributes: Attributes,
  compact = makesCompact(call),
): Promise<Digests> {
  const { store, request } = call;
  checkNewKey(request.key);
  await requireBucket(call);
  return conditionally(call, (guard) =>
    storeBytes(call, content, (data, options) =>
      store.put(pathOf(request), data, {
        compact,
        attributes: withClass(attributes, compact),
        ...options,
        ...guard,
      }),
    ),
  );
}

export function digestHeaders({ md5, checksum }: Digests): AnswerHeaders {
  return { ETag: `"${md5}"`, ...checksumHeader(checksum) };
}

export async function putObject(call: Call): Promise<Answer> {
  const { headers } = call.request;
  requireLength(headers);
  const digests = await storeObject(
    call,
    { body: call.body, claims: claimsOf(headers) },
    attributesOf(headers),
  );
  return { headers: { 'x-amz-checksum-type': digests.checksum && 'FULL_OBJECT', ...digestHeaders(digests) } };
}

export async function deleteObject(call: Call): Promise<Answer> {
  if (!(await deleteKey(call))) await requireBucket(call);
  return NO_CONTENT;
}

/** Whether there was an object. If there is none, the client has what it wanted, whatever its condition. */
async function deleteKey(call: Call): Promise<boolean> {
  const { store, request, signal } = call;
  try {
    const { deleted } = await conditionally(call, (guard) =>
      settled((id) => store.delete(pathOf(request), { ...guard, signal, id })),
    );
    return deleted;
  } catch (error) {
    if (error instanceof S3Error && error.code === 'NoSuchKey') return false;
    throw error;
  }
}

export async function deleteObjects(call: Call): Promise<Answer> {
  await requireBucket(call);
  const xml = await readDocument(call, { maxBytes: MAX_DELETE_BYTES });
  const document = XmlReader.parse(xml, 'Delete', ['Object', 'Quiet']);
  const isQuiet = document.optionalText('Quiet')?.trim().toLowerCase() === 'true';
  const targets = document
    .all('Object', ['Key', 'VersionId', 'ETag', 'LastModifiedTime', 'Size'])
    .map(parseTarget);
  if (targets.length === 0 || targets.length > MAX_DELETES)
    throw malformed(`it must name 1 to ${MAX_DELETES} objects`);

  const outcomes = await pLimit(CONCURRENT_DELETES).map(targets, async ({ key, versionId, headers }) => {
    const entry: XmlFields = { Key: key, VersionId: versionId };
    try {
      checkVersionId(versionId);
      await deleteKey({ ...call, request: { ...call.request, key, headers } });
      return entry;
    } catch (error) {
      const failure = asS3Error(error);
      // Clients retry a request, but not one of its keys, and a delete can be repeated.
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

function parseTarget(target: XmlReader): { key: string; versionId: string | undefined; headers: Fields } {
  const [key, etag] = [target.text('Key'), target.optionalText('ETag')];
  if (key === '') throw malformed('a key is empty');
  if (target.optionalText('LastModifiedTime') || target.optionalText('Size')) {
    throw notOffered('conditions on time or size');
  }
  return {
    key,
    versionId: target.optionalText('VersionId') || undefined,
    headers: new Map(etag ? [['if-match', etag]] : []),
  };
}

export async function getObjectTagging(call: Call): Promise<Answer> {
  return { xml: renderTagging(tagsOf((await requireObject(call)).attributes)) };
}

export async function putObjectTagging(call: Call): Promise<Answer> {
  await setTags(call, parseTagging(await readDocument(call), MAX_OBJECT_TAGS));
  return {};
}

export async function deleteObjectTagging(call: Call): Promise<Answer> {
  await setTags(call, new Map());
  return NO_CONTENT;
}

async function setTags(call: Call, tags: Tags): Promise<void> {
  const { store, request, signal } = call;
  await untilUncontested(async () => {
    const stat = await requireObject(call);
    checkWrite(request.headers, stat);
    const { key, version, attributes } = stat;
    await settled((id) =>
      store.setAttributes(key, withTags(attributes, tags), { ifVersion: version, signal, id }),
    );
  });
}
