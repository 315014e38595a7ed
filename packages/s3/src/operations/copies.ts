// Copies. Shares have one owner, so a copy is read and coded anew, through the paths of a get and a put. The
// exception is a copy onto itself in the same class, which is how S3 changes metadata, and moves no share.
import type { Attributes, Stat } from '@rdcds/client';
import { CLASS_HEADER, choosesCompact, hasCompactClass, withClass } from '../model/classes.js';
import { checkCopySource, checkWrite, parseRange, type Range } from '../model/conditions.js';
import {
  attributesOf,
  checksumElement,
  checksumElements,
  checksumOf,
  etagOf,
  timeOf,
} from '../model/metadata.js';
import { parseTagHeader, tagsOf, withTags } from '../model/tags.js';
import { type Algorithm, algorithmNamed } from '../payload/checksums.js';
import type { Digests } from '../payload/digests.js';
import type { Answer } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import { type Address, type Fields, parseAddress, parseQuery, splitOnce } from '../wire/request.js';
import { renderXml, type XmlFields } from '../wire/xml.js';
import { type Call, makesCompact, pathOf, requireObject, settled, untilUncontested } from './call.js';
import { checkVersionId } from './left-out.js';
import { guessSpan, type Opened, openObject, type Selection } from './reads.js';
import { storePart } from './uploads.js';
import { type Content, storeObject } from './writes.js';

export async function copyObject(call: Call): Promise<Answer> {
  const { headers } = call.request;
  if (headers.has('x-amz-copy-source-range'))
    throw new S3Error('InvalidArgument', 'Only a part can be a copy of a range.');
  const source = sourceOf(headers);
  const algorithm = algorithmNamed(headers.get('x-amz-checksum-algorithm'));
  const isInPlace = pathOf(source) === pathOf(call.request);
  if (isInPlace) {
    const answer = await untilUncontested(() => copyInPlace(call, algorithm));
    if (answer) return answer;
  }
  const opened = await openSource(call, source, undefined);
  const content = contentOf(opened, algorithm ?? checksumOf(opened.stat)?.algorithm);
  const compact = isInPlace ? staysCompact(call, opened.stat) : makesCompact(call);
  const digests = await storeObject(call, content, copiedAttributes(headers, opened.stat), compact);
  return {
    xml: renderXml('CopyObjectResult', { ...describeCopy(digests), ...checksumElements(digests.checksum) }),
  };
}

/** A copy onto itself keeps its class unless it chooses one, or tools that set a time would code it all anew. */
function staysCompact({ request, compact }: Call, stat: Stat): boolean {
  return choosesCompact(request.headers, compact) ?? hasCompactClass(stat);
}

/** Undefined if the bytes must be read after all, for another class or a checksum that the object lacks. */
async function copyInPlace(call: Call, algorithm: Algorithm | undefined): Promise<Answer | undefined> {
  const { store, request, signal } = call;
  const { headers } = request;
  const stat = await requireObject(call);
  const checksum = checksumOf(stat);
  if (algorithm && algorithm !== checksum?.algorithm) return undefined;
  const compact = staysCompact(call, stat);
  if (compact !== hasCompactClass(stat)) return undefined;
  checkCopySource(headers, stat);
  checkWrite(headers, stat);
  if (!isReplaced(headers, 'metadata') && !isReplaced(headers, 'tagging') && !headers.get(CLASS_HEADER)) {
    throw new S3Error(
      'InvalidRequest',
      'A copy of an object onto itself must replace its metadata or its tags, or name a storage class.',
    );
  }
  const attributes = withClass(copiedAttributes(headers, stat), compact);
  await settled((id) => store.setAttributes(stat.key, attributes, { ifVersion: stat.version, signal, id }));
  const result = { LastModified: timeOf(stat.modified), ETag: etagOf(stat), ...checksumElements(checksum) };
  return { xml: renderXml('CopyObjectResult', result) };
}

export async function uploadPartCopy(call: Call): Promise<Answer> {
  const { headers } = call.request;
  const header = headers.get('x-amz-copy-source-range');
  const range = parseRange(header);
  if (header !== undefined && (range?.first === undefined || range.last === undefined)) {
    throw new S3Error('InvalidArgument', 'x-amz-copy-source-range must be bytes=FIRST-LAST.');
  }
  const digests = await storePart(
    call,
    contentOf(await openSource(call, sourceOf(headers), range), undefined),
  );
  return {
    xml: renderXml('CopyPartResult', { ...describeCopy(digests), ...checksumElement(digests.checksum) }),
  };
}

function sourceOf(headers: Fields): Address {
  const [path, search = ''] = splitOnce(headers.get('x-amz-copy-source') ?? '', '?');
  const [address, query] = [parseAddress(path), parseQuery(search)];
  if (address.key === '' || [...query.keys()].some((name) => name !== 'versionId')) {
    throw new S3Error('InvalidArgument', 'x-amz-copy-source must be BUCKET/KEY, percent-encoded.');
  }
  checkVersionId(query.get('versionId'));
  return address;
}

function openSource(call: Call, address: Address, range: Range | undefined): Promise<Opened> {
  const select = (stat: Stat): Selection => {
    checkCopySource(call.request.headers, stat);
    const { first = 0, last = stat.size - 1 } = range ?? {};
    if (last >= stat.size)
      throw new S3Error('InvalidRange', `The range runs past the source's ${stat.size} bytes.`);
    return { stat, offset: first, length: last + 1 - first };
  };
  return openObject(call, { address, select, guess: guessSpan(range) });
}

function contentOf({ chunks }: Opened, algorithm: Algorithm | undefined): Content {
  return { body: { chunks, trailers: new Map() }, claims: { algorithm } };
}

function copiedAttributes(headers: Fields, { attributes }: Stat): Attributes {
  return withTags(
    isReplaced(headers, 'metadata') ? attributesOf(headers) : attributes,
    isReplaced(headers, 'tagging') ? parseTagHeader(headers.get('x-amz-tagging')) : tagsOf(attributes),
  );
}

function isReplaced(headers: Fields, what: 'metadata' | 'tagging'): boolean {
  const name = `x-amz-${what}-directive`;
  const directive = headers.get(name) ?? 'COPY';
  if (directive !== 'COPY' && directive !== 'REPLACE')
    throw new S3Error('InvalidArgument', `${name} must be COPY or REPLACE.`);
  return directive === 'REPLACE';
}

/** A change does not tell the time that the nodes gave it, so this is the gateway's. */
function describeCopy({ md5 }: Digests): XmlFields {
  return { LastModified: timeOf(new Date().toISOString()), ETag: `"${md5}"` };
}
