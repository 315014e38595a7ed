// HTTP's conditional headers and ranges, evaluated against one version of an object.

import type { Stat } from '@rdcds/client';
import { etagOf } from '@rdcds/client/etag';
import { quote } from '@rdcds/protocol';
import { S3Error } from '../wire/errors.js';
import { countOf, type Fields, splitList } from '../wire/request.js';
import { bareEtag, quotedEtagOf, validatorsOf } from './metadata.js';

const WRITE_CONDITIONS = ['if-match', 'if-none-match', 'if-unmodified-since'];
export const IF_SIZE = 'x-amz-if-match-size';
export const IF_MODIFIED = 'x-amz-if-match-last-modified-time';

export interface Span {
  offset: number;
  length: number;
}

/** One range of bytes, both ends included. Without `first`, it is the last `last` bytes. */
export interface Range {
  first: number | undefined;
  last: number | undefined;
}

/** Throws if the conditions of a GET or HEAD call for a 304 or a 412. */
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

/**
 * Throws if If-Match or If-Unmodified-Since fails. Otherwise it returns whether the client already has this version, by
 * If-None-Match or If-Modified-Since. A condition on the ETag overrides one on the date.
 */
function isUnchanged(headers: Fields, prefix: string, stat: Stat): boolean {
  const [match, noneMatch] = [headers.get(`${prefix}if-match`), headers.get(`${prefix}if-none-match`)];
  const modifiedMs = Math.floor(Date.parse(stat.modified) / 1000) * 1000;
  // A date that is missing or malformed is NaN, and so decides nothing.
  const timeMs = (name: string): number => Date.parse(headers.get(prefix + name) ?? '');
  if (match !== undefined && !matches(match, stat))
    throw failed(`The object's ETag is ${quotedEtagOf(stat)}.`);
  if (match === undefined && modifiedMs > timeMs('if-unmodified-since')) {
    throw failed(`The object was modified at ${stat.modified}.`);
  }
  if (noneMatch !== undefined) return matches(noneMatch.replaceAll('W/', ''), stat);
  return modifiedMs <= timeMs('if-modified-since');
}

/** Those of the headers that are conditions on the key of a change. */
export function writeConditionsIn(headers: Iterable<[string, string]>): Fields {
  return new Map([...headers].filter(([name]) => WRITE_CONDITIONS.includes(name)));
}

/** Throws if the conditions of a change do not hold. `stat` is undefined if the key is absent. */
export function checkWrite(headers: Fields, stat: Stat | undefined): void {
  if (!stat) {
    if (headers.has('if-match'))
      throw new S3Error('NoSuchKey', 'If-Match names an object, and the key has none.');
  } else if (isUnchanged(headers, '', stat) && headers.has('if-none-match')) {
    throw failed(`The key has an object, whose ETag is ${quotedEtagOf(stat)}.`);
  }
}

/** The check of a delete's conditions on size and time, if it has any. A missing object passes it. */
export function checkOfDelete(headers: Fields): ((stat: Stat | undefined) => void) | undefined {
  const [size, time] = [countOf(headers, IF_SIZE), headers.get(IF_MODIFIED)];
  if (size === undefined && time === undefined) return undefined;
  const secondOf = (text: string): number => Math.floor(Date.parse(text) / 1000);
  if (time !== undefined && Number.isNaN(secondOf(time)))
    throw new S3Error('InvalidArgument', `The time of a condition must be a date, but is ${quote(time)}.`);
  return (stat) => {
    if (!stat) return;
    if (size !== undefined && size !== stat.size) throw failed(`The object has ${stat.size} bytes.`);
    if (time !== undefined && secondOf(time) !== secondOf(stat.modified))
      throw failed(`The object was modified at ${stat.modified}.`);
  };
}

function matches(list: string, stat: Stat): boolean {
  const etag = etagOf(stat);
  return splitList(list).some((wanted) => wanted === '*' || bareEtag(wanted) === etag);
}

/** Returns undefined unless the header is one well-formed range. HTTP says to send the whole object then. */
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

function failed(reason: string): S3Error {
  return new S3Error('PreconditionFailed', `A condition does not hold. ${reason}`);
}
