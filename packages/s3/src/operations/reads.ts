// Reading objects. An answer's headers, its conditions and its bytes are all of one version, whatever happens to
// the key meanwhile.

import type { ExpiryRule, Part, ReadOptions, Stat } from '@rdcds/client';
import { etagOf } from '@rdcds/client/etag';
import { hasCode, MAX_OBJECT_BYTES, MAX_PARTS, MIB, RdcdsError } from '@rdcds/protocol';
import { classOf } from '../model/classes.js';
import { checkRead, isRangeCurrent, parseRange, type Range, type Span, spanOf } from '../model/conditions.js';
import { expirationHeader } from '../model/lifecycle.js';
import {
  checksumElement,
  checksumElements,
  checksumHeader,
  checksumOf,
  headersOf,
  STANDARD_HEADERS,
  typeOfChecksum,
  validatorsOf,
} from '../model/metadata.js';
import { VERSION_HEADER } from '../model/versions.js';
import type { Answer, AnswerHeaders } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import { countOf, type Fields, splitList } from '../wire/request.js';
import { renderXml, type XmlFields } from '../wire/xml.js';
import {
  type Call,
  pageSizeFor,
  requireBytes,
  requireObject,
  retryOnConflict,
  storeKeyOf,
  type Target,
  takePage,
  targetOf,
} from './call.js';
import { recentRules } from './lifecycle.js';
import { pageCountOf } from './listings.js';

const ATTRIBUTE_NAMES = ['ETag', 'Checksum', 'ObjectParts', 'StorageClass', 'ObjectSize'];

/** The bytes that a request asks for, in one version of the object. */
interface Selection extends Span {
  stat: Stat;
  isPartial?: boolean;
  part?: Part;
}

/** Checks the request's conditions against an object, and finds the bytes that it asks for. */
type Select = (stat: Stat) => Selection | Promise<Selection>;

export async function getObject(call: Call): Promise<Answer> {
  const { store, signal, request } = call;
  const target = await targetOf(call);
  const { versionId } = target;
  const [select, rules] = [selectorOf(call, target), rulesFor(call, target)];
  // The first try opens the bytes that the request seems to ask for, which saves looking the object up.
  let expected =
    request.query.has('partNumber') || call.isCrowded
      ? undefined
      : guessSpan(parseRange(request.headers.get('range')));
  const lookUp = async (): Promise<Selection> => {
    const selection = await select(await requireBytes(call, target));
    await call.reserve(selection.length, 1);
    return selection;
  };
  return retryOnConflict(async () => {
    const { offset = 0, length = MAX_OBJECT_BYTES } = expected ?? (await lookUp());
    expected = undefined;
    const window = call.window();
    const read = await store
      .getStream(storeKeyOf(request), { offset, length, versionId, signal, window })
      .catch((error: unknown) => {
        // The key may be a vector, or shorter than the range. The next try looks it up, and finds out which.
        throw hasCode(error, 'INVALID_ARGUMENT') ? changed() : error;
      });
    // The signal destroys a stream that nobody reads, and that is no failure.
    read.stream.on('error', () => undefined);
    const selection = await select(await read.stat());
    const isRight = selection.offset === offset && selection.length === Math.min(length, read.size - offset);
    const room = call.reserve(selection.length, 1);
    const fits = !room && (window === call.window() || selection.length <= MIB);
    if (isRight && fits) return { body: read.stream, ...describe(call, target, selection, await rules) };
    read.stream.destroy();
    await room;
    expected = selection;
    throw changed();
  });
}

/** An expiry is announced only for a key's current object. */
function rulesFor(call: Call, { versionId }: Target): ReturnType<typeof recentRules> | undefined {
  return versionId ? undefined : recentRules(call);
}

/** Makes `retryOnConflict` try again. */
function changed(): RdcdsError {
  return new RdcdsError('CONFLICT', 'The object is not as it was expected to be.');
}

function guessSpan(range: Range | undefined): ReadOptions | undefined {
  if (!range) return {};
  const { first, last = MAX_OBJECT_BYTES } = range;
  if (first === undefined || first >= MAX_OBJECT_BYTES) return undefined;
  return { offset: first, length: Math.min(last + 1, MAX_OBJECT_BYTES) - first };
}

export function partNumberOf(query: Fields): number | undefined {
  const number = countOf(query, 'partNumber');
  if (number === undefined || (number >= 1 && number <= MAX_PARTS)) return number;
  throw new S3Error('InvalidArgument', `partNumber must be from 1 to ${MAX_PARTS}.`);
}

export async function headObject(call: Call): Promise<Answer> {
  const target = await targetOf(call);
  const [select, rules] = [selectorOf(call, target), rulesFor(call, target)];
  const selection = await retryOnConflict(async () => select(await requireObject(call, target)));
  return describe(call, target, selection, await rules);
}

function selectorOf(call: Call, target: Target): Select {
  const { headers, query } = call.request;
  const [range, partNumber] = [parseRange(headers.get('range')), partNumberOf(query)];
  if (range && partNumber)
    throw new S3Error('InvalidRequest', 'Ask for a range or for a part, but not for both.');
  return (stat) => {
    checkRead(headers, stat);
    if (partNumber) return selectPart(call, target, stat, partNumber);
    if (range && isRangeCurrent(headers, stat)) return { stat, ...spanOf(range, stat.size), isPartial: true };
    return { stat, offset: 0, length: stat.size };
  };
}

async function selectPart(call: Call, target: Target, stat: Stat, number: number): Promise<Selection> {
  const parts = stat.parts ?? 1;
  if (number > parts)
    throw new S3Error('InvalidPart', `The object has no part ${number}. Its last is ${parts}.`);
  if (!stat.parts) return { stat, offset: 0, length: stat.size, isPartial: stat.size > 0 };
  const [part] = (await partsOf(call, target, stat, number - 1, 1)).page;
  if (part?.offset === undefined) throw new Error(`an object of ${parts} parts lists no part ${number}`);
  return { stat, part, offset: part.offset, length: part.size, isPartial: part.size > 0 };
}

/** The store lists the parts of whatever has the key now, so this makes sure that it is still `stat`'s object. */
async function partsOf(
  call: Call,
  target: Target,
  stat: Stat,
  after: number,
  count: number,
): Promise<{ page: Part[]; isTruncated: boolean }> {
  const parts = await takePage(
    call.store.listParts(stat.key, { versionId: target.versionId, after, pageSize: pageSizeFor(count) }),
    count,
  );
  if ((await requireObject(call, target)).stamp === stat.stamp) return parts;
  throw changed();
}

function describe(
  { request }: Call,
  { versionId }: Target,
  { stat, offset, length, isPartial, part }: Selection,
  rules: readonly ExpiryRule[] | undefined,
): Answer {
  const headers: AnswerHeaders = Object.assign(headersOf(stat), expirationHeader(rules, stat), {
    [VERSION_HEADER]: stat.versionId ?? versionId,
    'Accept-Ranges': 'bytes',
    'Content-Length': length,
    'Content-Range': isPartial ? `bytes ${offset}-${offset + length - 1}/${stat.size}` : undefined,
    'x-amz-mp-parts-count': part && stat.parts,
  });
  for (const name of STANDARD_HEADERS) {
    headers[name] = request.query.get(`response-${name.toLowerCase()}`) ?? headers[name];
  }
  const checksum = checksumOf(stat);
  // A client checks the checksum against the bytes that it gets, so it is sent only for a whole object or part.
  const isCovered = part !== undefined || length === stat.size;
  if (checksum && isCovered && request.headers.get('x-amz-checksum-mode')?.toUpperCase() === 'ENABLED') {
    Object.assign(headers, checksumHeader(checksumOf(part ?? stat)));
    headers['x-amz-checksum-type'] = typeOfChecksum(checksum);
  }
  return { status: isPartial ? 206 : 200, headers };
}

export async function getObjectAttributes(call: Call): Promise<Answer> {
  const { headers } = call.request;
  const names = splitList(headers.get('x-amz-object-attributes'));
  if (names.length === 0 || names.some((name) => !ATTRIBUTE_NAMES.includes(name))) {
    throw new S3Error(
      'InvalidArgument',
      `x-amz-object-attributes must name some of ${ATTRIBUTE_NAMES.join(', ')}.`,
    );
  }
  const target = await targetOf(call);
  return retryOnConflict(async () => {
    const stat = await requireObject(call, target);
    checkRead(headers, stat);
    const checksum = checksumOf(stat);
    const all: XmlFields = {
      ETag: etagOf(stat),
      Checksum: checksum && checksumElements(checksum),
      ObjectParts:
        stat.parts && names.includes('ObjectParts') ? await describeParts(call, target, stat) : undefined,
      StorageClass: classOf(stat),
      ObjectSize: stat.size,
    };
    const wanted = Object.entries(all).filter(([name]) => names.includes(name));
    return {
      headers: {
        'Last-Modified': validatorsOf(stat)['Last-Modified'],
        [VERSION_HEADER]: stat.versionId ?? target.versionId,
      },
      xml: renderXml('GetObjectAttributesResponse', Object.fromEntries(wanted)),
    };
  });
}

async function describeParts(call: Call, target: Target, stat: Stat): Promise<XmlFields> {
  const { headers } = call.request;
  const after = Math.min(countOf(headers, 'x-amz-part-number-marker') ?? 0, MAX_PARTS);
  const count = pageCountOf(headers, 'x-amz-max-parts');
  const { page, isTruncated } = await partsOf(call, target, stat, after, count);
  return {
    PartsCount: stat.parts,
    PartNumberMarker: after,
    NextPartNumberMarker: page.at(-1)?.number,
    MaxParts: count,
    IsTruncated: isTruncated,
    Part: page.map((part) => ({
      PartNumber: part.number,
      Size: part.size,
      ...checksumElement(checksumOf(part)),
    })),
  };
}
