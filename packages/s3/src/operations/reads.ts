// Reading objects. An answer's headers, its conditions and its bytes are all of one version, whatever happens to
// the key meanwhile.
import type { Part, ReadOptions, Stat } from '@rdcds/client';
import { MAX_OBJECT_BYTES, MAX_PARTS, quote } from '@rdcds/protocol';
import { classOf } from '../model/classes.js';
import { checkRead, isRangeCurrent, parseRange, type Range, type Span, spanOf } from '../model/conditions.js';
import {
  bareEtag,
  checksumElement,
  checksumElements,
  checksumHeader,
  checksumOf,
  etagOf,
  headersOf,
  STANDARD_HEADERS,
  typeOfChecksum,
  validatorsOf,
} from '../model/metadata.js';
import type { Answer, AnswerHeaders } from '../wire/answer.js';
import { isStoreError, S3Error } from '../wire/errors.js';
import { type Address, countOf, type Fields, splitList } from '../wire/request.js';
import { renderXml, type XmlFields } from '../wire/xml.js';
import { type Call, pageSizeFor, pathOf, requireObject, takePage, untilUncontested } from './call.js';
import { pageCountOf } from './listings.js';

const OPEN_TRIES = 10;
const ATTRIBUTE_NAMES = ['ETag', 'Checksum', 'ObjectParts', 'StorageClass', 'ObjectSize'];

/** The bytes that a request means, of one version. */
export interface Selection extends Span {
  stat: Stat;
  isPartial?: boolean;
  part?: Part;
}

export interface Wanted {
  address: Address;
  /** Checks the request's conditions, and finds its bytes. */
  select(stat: Stat): Selection | Promise<Selection>;
  /** What `select` is likely to say, if that can be told without the object. It saves a round trip. */
  guess: ReadOptions | undefined;
}

export interface Opened extends Selection {
  /** Freed when the call ends, read or not. */
  chunks: AsyncIterable<Uint8Array>;
}

/** The one way to an object's bytes, for gets and for copies. */
export async function openObject(call: Call, { address, select, guess }: Wanted): Promise<Opened> {
  const { store, signal } = call;
  let range = guess;
  for (let tries = 0; tries < OPEN_TRIES; tries++) {
    const { offset = 0, length = MAX_OBJECT_BYTES } =
      range ?? (await select(await requireBytes(call, address)));
    const opened = await store
      .getStream(pathOf(address), { offset, length, signal })
      .catch((error: unknown) => {
        if (!isStoreError(error, 'NOT_FOUND', 'INVALID_ARGUMENT')) throw error;
      });
    // Either a look at the object tells what is wrong, or the object has changed.
    range = undefined;
    if (!opened) continue;
    // The signal destroys a stream that nobody reads, and that is no failure.
    opened.stream.on('error', () => undefined);
    const selection = await select(await opened.stat());
    if (selection.offset === offset && selection.length === Math.min(length, opened.size - offset)) {
      return { chunks: opened.stream, ...selection };
    }
    opened.stream.destroy();
    range = selection;
  }
  throw new S3Error('SlowDown', 'The object keeps being replaced.');
}

async function requireBytes(call: Call, address: Address): Promise<Stat> {
  const stat = await requireObject(call, address);
  if (stat.type === 'bytes') return stat;
  throw new S3Error('InvalidObjectState', `${quote(address.key)} is a vector, which only the SDK can read.`);
}

export function guessSpan(range: Range | undefined): ReadOptions | undefined {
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

export async function getObject(call: Call): Promise<Answer> {
  const opened = await untilUncontested(() => openObject(call, wantedBy(call)));
  return { body: opened.chunks, ...describe(call, opened) };
}

export async function headObject(call: Call): Promise<Answer> {
  const { select } = wantedBy(call);
  return describe(call, await untilUncontested(async () => select(await requireObject(call))));
}

function wantedBy(call: Call): Wanted {
  const { request } = call;
  const { headers, query } = request;
  const [range, partNumber] = [parseRange(headers.get('range')), partNumberOf(query)];
  if (range && partNumber)
    throw new S3Error('InvalidRequest', 'Ask for a range or for a part, but not for both.');
  return {
    address: request,
    guess: partNumber ? undefined : guessSpan(range),
    select(stat: Stat): Selection | Promise<Selection> {
      checkRead(headers, stat);
      if (partNumber) return selectPart(call, stat, partNumber);
      if (range && isRangeCurrent(headers, stat))
        return { stat, ...spanOf(range, stat.size), isPartial: true };
      return { stat, offset: 0, length: stat.size };
    },
  };
}

async function selectPart(call: Call, stat: Stat, number: number): Promise<Selection> {
  const parts = stat.parts ?? 1;
  if (number > parts)
    throw new S3Error('InvalidPart', `The object has no part ${number}. Its last is ${parts}.`);
  if (!stat.parts) return { stat, offset: 0, length: stat.size, isPartial: stat.size > 0 };
  const [part] = (await partsOf(call, stat, number - 1, 1)).page;
  if (part?.offset === undefined) throw new Error(`an object of ${parts} parts lists no part ${number}`);
  return { stat, part, offset: part.offset, length: part.size, isPartial: part.size > 0 };
}

/** The store lists the parts of whatever has the key now, so this makes sure that it is still `stat`'s object. */
async function partsOf(
  call: Call,
  stat: Stat,
  after: number,
  count: number,
): Promise<{ page: Part[]; isTruncated: boolean }> {
  const parts = await takePage(
    call.store.listParts(stat.key, { after, pageSize: pageSizeFor(count) }),
    count,
  );
  if ((await requireObject(call)).stamp === stat.stamp) return parts;
  throw new S3Error('SlowDown', 'The object was replaced while its parts were listed.');
}

function describe({ request }: Call, { stat, offset, length, isPartial, part }: Selection): Answer {
  const headers: AnswerHeaders = Object.assign(headersOf(stat), {
    'Accept-Ranges': 'bytes',
    'Content-Length': length,
    'Content-Range': isPartial ? `bytes ${offset}-${offset + length - 1}/${stat.size}` : undefined,
    'x-amz-mp-parts-count': part && stat.parts,
  });
  for (const name of STANDARD_HEADERS) {
    headers[name] = request.query.get(`response-${name.toLowerCase()}`) ?? headers[name];
  }
  const checksum = checksumOf(stat);
  // A client holds the checksum against the bytes that it gets.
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
  return untilUncontested(async () => {
    const stat = await requireObject(call);
    checkRead(headers, stat);
    const checksum = checksumOf(stat);
    const all: XmlFields = {
      ETag: bareEtag(etagOf(stat)),
      Checksum: checksum && checksumElements(checksum),
      ObjectParts: stat.parts && names.includes('ObjectParts') ? await describeParts(call, stat) : undefined,
      StorageClass: classOf(stat),
      ObjectSize: stat.size,
    };
    const wanted = Object.entries(all).filter(([name]) => names.includes(name));
    return {
      headers: { 'Last-Modified': validatorsOf(stat)['Last-Modified'] },
      xml: renderXml('GetObjectAttributesResponse', Object.fromEntries(wanted)),
    };
  });
}

async function describeParts(call: Call, stat: Stat): Promise<XmlFields> {
  const { headers } = call.request;
  const after = Math.min(countOf(headers, 'x-amz-part-number-marker') ?? 0, MAX_PARTS);
  const count = pageCountOf(headers, 'x-amz-max-parts');
  const { page, isTruncated } = await partsOf(call, stat, after, count);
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
