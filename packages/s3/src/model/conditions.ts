// The conditions and ranges of HTTP, held against one version of an object.
import type { Stat } from '@rdcds/client';
import { S3Error } from '../wire/errors.js';
import { type Fields, splitList } from '../wire/request.js';
import { bareEtag, etagOf, validatorsOf } from './metadata.js';

export interface Span {
  offset: number;
  length: number;
}

/** One range of bytes, both ends included. Without `first`, it is the last `last` bytes. */
export interface Range {
  first: number | undefined;
  last: number | undefined;
}

/** For a GET or HEAD. */
export function checkRead(headers: Fields, stat: Stat): void {
  if (!isUnchanged(headers, '', stat)) return;
  const { 'cache-control': cacheControl } = stat.attributes;
  throw new S3Error('NotModified', 'The object is not modified.', {
    ...validatorsOf(stat),
    ...(cacheControl && { 'Cache-Control': cacheControl }),
  });
}

export function checkCopySource(headers: Fields, stat: Stat): void {
  if (isUnchanged(headers, 'x-amz-copy-source-', stat)) throw failed('The source is not modified.');
}

/** Throws if the client needs another version, and tells whether it has this one. An ETag outranks a date. */
function isUnchanged(headers: Fields, prefix: string, stat: Stat): boolean {
  const [match, noneMatch] = [headers.get(`${prefix}if-match`), headers.get(`${prefix}if-none-match`)];
  const modifiedMs = Math.floor(Date.parse(stat.modified) / 1000) * 1000;
  // A date that is missing or malformed is NaN, and so decides nothing.
  const timeMs = (name: string): number => Date.parse(headers.get(prefix + name) ?? '');
  if (match !== undefined && !matches(match, stat)) throw otherEtag(stat);
  if (match === undefined && modifiedMs > timeMs('if-unmodified-since')) {
    throw failed(`The object was modified at ${stat.modified}.`);
  }
  if (noneMatch !== undefined) return matches(noneMatch.replaceAll('W/', ''), stat);
  return modifiedMs <= timeMs('if-modified-since');
}

export function hasWriteConditions(headers: Fields): boolean {
  return ['if-match', 'if-none-match', 'if-unmodified-since'].some((name) => headers.has(name));
}

/** For a change to a key, which has `stat` or is absent. */
export function checkWrite(headers: Fields, stat: Stat | undefined): void {
  if (!stat) {
    if (headers.has('if-match'))
      throw new S3Error('NoSuchKey', 'If-Match names an object, and the key has none.');
  } else if (isUnchanged(headers, '', stat) && headers.has('if-none-match')) {
    throw failed(`The key has an object, whose ETag is ${etagOf(stat)}.`);
  }
}

function matches(list: string, stat: Stat): boolean {
  const etag = bareEtag(etagOf(stat));
  return splitList(list).some((wanted) => wanted === '*' || bareEtag(wanted) === etag);
}

/** Undefined for anything but one well-formed range. HTTP then has the whole object sent. */
export function parseRange(header: string | undefined): Range | undefined {
  const [, from, to] = /^bytes=(\d*)-(\d*)$/i.exec(header ?? '') ?? [];
  const [first, last] = [from, to].map((digits) => (digits ? Number(digits) : undefined));
  if (first === undefined ? last === undefined : last !== undefined && last < first) return undefined;
  return { first, last };
}

/** A client that resumes a download gets its range only if the object is still the one that it began with. */
export function isRangeCurrent(headers: Fields, stat: Stat): boolean {
  const validator = headers.get('if-range');
  return validator === undefined || Object.values(validatorsOf(stat)).includes(validator);
}

export function spanOf({ first, last = Number.POSITIVE_INFINITY }: Range, size: number): Span {
  const offset = first ?? Math.max(0, size - last);
  if (offset >= size) {
    throw new S3Error('InvalidRange', `The range holds none of the object's ${size} bytes.`, {
      'Content-Range': `bytes */${size}`,
    });
  }
  return { offset, length: (first === undefined ? size : Math.min(last + 1, size)) - offset };
}

function otherEtag(stat: Stat): S3Error {
  return failed(`The object's ETag is ${etagOf(stat)}.`);
}

function failed(reason: string): S3Error {
  return new S3Error('PreconditionFailed', `A condition does not hold. ${reason}`);
}
