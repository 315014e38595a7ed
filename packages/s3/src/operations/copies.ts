// CopyObject and UploadPartCopy, on top of the SDK's `copy`. A copy onto itself in the same class is how S3 changes
// metadata, so that one only sets attributes and moves no share. A copy of a named version is never such a copy.
import assert from 'node:assert';
import type { Attributes, Change, CopyOptions, Stat, Store } from '@rdcds/client';
import { currentAttributes, markedAsCurrent } from '@rdcds/client/file-metadata';
import { hasCode, MAX_OBJECT_BYTES } from '@rdcds/protocol';
import { CLASS_HEADER, choosesCompact, hasCompactClass, withClass } from '../model/classes.js';
import { checkCopySource, checkWrite, parseRange } from '../model/conditions.js';
import { asksEncryption, encryptionHeader, isEncrypted, withEncryption } from '../model/encryption.js';
import { expirationHeader } from '../model/lifecycle.js';
import { asksLock, newLockOf } from '../model/locks.js';
import {
  attributesOf,
  checksumElement,
  checksumElements,
  checksumOf,
  computedOf,
  quotedEtagOf,
  xmlTimeOf,
} from '../model/metadata.js';
import { parseTagHeader, tagsOf, withTags } from '../model/tags.js';
import { SOURCE_STAMP } from '../model/upload-settings.js';
import { newVersionHeader } from '../model/versions.js';
import { type Algorithm, algorithmNamed } from '../payload/checksums.js';
import type { Digests } from '../payload/digests.js';
import type { Answer } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import { type Fields, parseAddress, parseQuery, splitOnce } from '../wire/request.js';
import { renderXml, type XmlFields } from '../wire/xml.js';
import {
  type Call,
  checkNewKey,
  makesCompact,
  repeatIfUnknown,
  requireBucket,
  requireBytes,
  requireObject,
  retryOnConflict,
  storeKeyOf,
  type Target,
  targetOf,
  writerOf,
} from './call.js';
import { recentRules } from './lifecycle.js';
import { storePart } from './uploads.js';
import { conditionally, historyHeaders } from './writes.js';

const SOURCE_VERSION_HEADER = 'x-amz-copy-source-version-id';

interface Copied extends Digests {
  change: Change;
  attributes: Attributes;
  sourceVersionId: string | undefined;
}

export async function copyObject(call: Call): Promise<Answer> {
  const { headers } = call.request;
  const source = await sourceOf(call);
  const algorithm = algorithmNamed(headers.get('x-amz-checksum-algorithm'));
  if (source.versionId || storeKeyOf(source) !== storeKeyOf(call.request))
    return copyBytes(call, source, algorithm);
  return retryOnConflict(async () => {
    const own = await requireObject(call, source);
    return (await copyMetadata(call, own, algorithm)) ?? copyBytes(call, source, algorithm, own);
  });
}

/** `own` is the object, if it is copied onto itself. */
async function copyBytes(
  call: Call,
  source: Target,
  algorithm: Algorithm | undefined,
  own?: Stat,
): Promise<Answer> {
  const { headers, key } = call.request;
  const compact = own ? staysCompact(call, own) : makesCompact(call);
  const encrypts = asksEncryption(headers) || (own !== undefined && isEncrypted(own));
  const store = writerOf(call, withEncryption({}, encrypts));
  checkNewKey(key);
  const { settings } = await requireBucket(call);
  const lock = newLockOf(headers, settings);
  const copied = await conditionally(call, ({ ifVersion, ifStamp }) =>
    copyFrom(
      call,
      store,
      source,
      { compact, ifVersion: own?.version ?? ifVersion, ifStamp, ...lock },
      (stat) => {
        checkCopySource(headers, stat);
        const attributes = copiedAttributes(headers, stat, compact, encrypts);
        return { attributes, algorithm: algorithm ?? checksumOf(stat)?.algorithm };
      },
    ),
  );
  return {
    headers: {
      [SOURCE_VERSION_HEADER]: copied.sourceVersionId,
      ...encryptionHeader(encrypts),
      ...historyHeaders(copied.change, copied.attributes, settings?.rules),
    },
    xml: renderXml('CopyObjectResult', { ...describeCopy(copied), ...checksumElements(copied.checksum) }),
  };
}

/** A copy onto itself keeps its class unless it names one, or setting a time would recode the object. */
function staysCompact({ request, compact }: Call, stat: Stat): boolean {
  return choosesCompact(request.headers, compact) ?? hasCompactClass(stat);
}

/** Copies an object onto itself by setting attributes, or returns undefined if its bytes must be copied too. */
async function copyMetadata(
  call: Call,
  stat: Stat,
  algorithm: Algorithm | undefined,
): Promise<Answer | undefined> {
  const { request, signal } = call;
  const { headers } = request;
  const checksum = checksumOf(stat);
  if (asksLock(headers) || (algorithm && algorithm !== checksum?.algorithm)) return undefined;
  const compact = staysCompact(call, stat);
  if (compact !== hasCompactClass(stat)) return undefined;
  if (asksEncryption(headers) && stat.secrecy === 0) return undefined;
  checkCopySource(headers, stat);
  checkWrite(headers, stat);
  const replaces = isReplaced(headers, 'metadata') || isReplaced(headers, 'tagging');
  if (!replaces && !headers.get(CLASS_HEADER) && !asksEncryption(headers)) {
    throw new S3Error(
      'InvalidRequest',
      'A copy of an object onto itself must replace its metadata or its tags, or name a storage class or encryption.',
    );
  }
  const encrypts = asksEncryption(headers) || isEncrypted(stat);
  const attributes = markedAsCurrent(stat, copiedAttributes(headers, stat, compact, encrypts));
  const store = writerOf(call, attributes);
  const rules = recentRules(call);
  const change = await repeatIfUnknown((id) =>
    store.setAttributes(stat.key, attributes, { ifVersion: stat.version, signal, id }),
  );
  // Under versioning this has made a new version, which has its own time.
  const modified = change.versionId ? new Date().toISOString() : stat.modified;
  const result = {
    LastModified: xmlTimeOf(modified),
    ETag: quotedEtagOf(stat),
    ...checksumElements(checksum),
  };
  return {
    headers: {
      [SOURCE_VERSION_HEADER]: stat.versionId,
      ...encryptionHeader(encrypts),
      ...newVersionHeader(change),
      ...expirationHeader(await rules, { ...stat, attributes, modified }),
    },
    xml: renderXml('CopyObjectResult', result),
  };
}

export async function uploadPartCopy(call: Call): Promise<Answer> {
  const { headers } = call.request;
  const header = headers.get('x-amz-copy-source-range');
  const range = parseRange(header);
  if (header !== undefined && (range?.first === undefined || range.last === undefined)) {
    throw new S3Error('InvalidArgument', 'x-amz-copy-source-range must be bytes=FIRST-LAST.');
  }
  const source = await sourceOf(call);
  const { first = 0, last } = range ?? {};
  const span = {
    offset: Math.min(first, MAX_OBJECT_BYTES),
    length: Math.min((last ?? Infinity) + 1 - first, MAX_OBJECT_BYTES),
  };
  const stored = await storePart(call, ({ store, upload: { uploadId }, number, compact, algorithm }) =>
    copyFrom(call, store, source, { compact, part: { uploadId, number, ...span } }, (stat) => {
      checkCopySource(headers, stat);
      if (last !== undefined && last >= stat.size)
        throw new S3Error('InvalidRange', `The range runs past the source's ${stat.size} bytes.`);
      return { algorithm };
    }),
  );
  return {
    headers: { [SOURCE_VERSION_HEADER]: stored.sourceVersionId, ...encryptionHeader(stored.isEncrypted) },
    xml: renderXml('CopyPartResult', { ...describeCopy(stored), ...checksumElement(stored.checksum) }),
  };
}

function sourceOf(call: Call): Promise<Target> {
  const [path, search = ''] = splitOnce(call.request.headers.get('x-amz-copy-source') ?? '', '?');
  const [address, query] = [parseAddress(path), parseQuery(search)];
  if (address.key === '' || [...query.keys()].some((name) => name !== 'versionId')) {
    throw new S3Error('InvalidArgument', 'x-amz-copy-source must be BUCKET/KEY, percent-encoded.');
  }
  return targetOf(call, address, query);
}

/**
 * Copies `source` to the request's key. `planFor` is given the version that is read. It checks that version, and
 * returns the copy's attributes and the checksum to compute.
 */
async function copyFrom(
  call: Call,
  store: Store,
  source: Target,
  options: CopyOptions,
  planFor: (stat: Stat) => { attributes?: Attributes; algorithm: Algorithm | undefined },
): Promise<Copied> {
  const [from, to, { signal }] = [storeKeyOf(source), storeKeyOf(call.request), call];
  let isOpen = false;
  let room: Promise<void> | undefined;
  const { versionId } = source;
  let copied: Omit<Copied, 'change'> | undefined;
  const onSource: CopyOptions['onSource'] = async (stat) => {
    isOpen = true;
    const { attributes, algorithm } = planFor(stat);
    room = call.reserve(Math.min(stat.size, options.part?.length ?? stat.size), 2);
    if (room) {
      // It is awaited below, once this failure has closed the source.
      room.catch(() => undefined);
      throw new Error('the copy has to wait for memory');
    }
    const hasher = await algorithm?.start();
    return {
      attributes,
      onData: (chunk) => hasher?.update(chunk),
      computed({ etag }) {
        const checksum = algorithm && hasher && { algorithm, value: hasher.digest().toString('base64') };
        copied = {
          md5: etag,
          checksum,
          attributes: attributes ?? {},
          sourceVersionId: stat.versionId ?? versionId,
        };
        const isOwnPart = options.part !== undefined && from === to && !versionId;
        return { ...computedOf(etag, checksum), ...(isOwnPart && { [SOURCE_STAMP]: String(stat.stamp) }) };
      },
    };
  };
  try {
    const change = await repeatIfUnknown((id) =>
      store.copy(from, to, { ...options, versionId, onSource, signal, id }),
    );
    assert(copied, 'a copy commits only after its computed attributes were asked for');
    return { change, ...copied };
  } catch (error) {
    if (room) return room.then(() => copyFrom(call, store, source, options, planFor));
    if (isOpen || !hasCode(error, 'NOT_FOUND', 'INVALID_ARGUMENT')) throw error;
    // The source could not be opened. A look at it gives the cause in S3's terms, unless it has changed again.
    planFor(await requireBytes(call, source));
    throw new S3Error('SlowDown', 'The source was replaced while it was opened.');
  }
}

function copiedAttributes(headers: Fields, source: Stat, compact: boolean, encrypts: boolean): Attributes {
  const attributes = currentAttributes(source);
  const tagged = withTags(
    isReplaced(headers, 'metadata') ? attributesOf(headers) : attributes,
    isReplaced(headers, 'tagging') ? parseTagHeader(headers.get('x-amz-tagging')) : tagsOf(attributes),
  );
  return withClass(withEncryption(tagged, encrypts), compact);
}

function isReplaced(headers: Fields, what: 'metadata' | 'tagging'): boolean {
  const name = `x-amz-${what}-directive`;
  const directive = headers.get(name) ?? 'COPY';
  if (directive !== 'COPY' && directive !== 'REPLACE')
    throw new S3Error('InvalidArgument', `${name} must be COPY or REPLACE.`);
  return directive === 'REPLACE';
}

/** The result of a change does not include its time, so the gateway's own clock is used. */
function describeCopy({ md5 }: Digests): XmlFields {
  return { LastModified: xmlTimeOf(new Date().toISOString()), ETag: `"${md5}"` };
}
