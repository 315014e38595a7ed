// A request's line and headers, as text. A path is never normalised: `a//b` and `a/../b` are keys like any other.
import { isUtf8 } from 'node:buffer';
import type { IncomingMessage } from 'node:http';
import { isBucketName as isStoreBucketName, quote } from '@rdcds/protocol';
import { S3Error } from './errors.js';

/** Headers by their lower-case names, or the parameters of a query. */
export type Fields = ReadonlyMap<string, string>;

/** The target of a request. The key is empty for a bucket, and both are empty for the service. */
export interface Address {
  bucket: string;
  key: string;
}

export interface S3Request extends Address {
  method: string;
  /** The path exactly as it was sent, which is what some clients sign. */
  path: string;
  /** The bucket is named by the host, and not by the path. */
  isVirtualHost: boolean;
  query: Fields;
  headers: Fields;
}

/** The first segment of the gateway's own paths. No S3 bucket has an underscore. */
export const RESERVED_NAME = '_rdcds';

export function parseRequest(message: IncomingMessage, url: string, domains: readonly string[]): S3Request {
  const [path, search = ''] = splitOnce(url, '?');
  if (!path.startsWith('/')) throw new S3Error('InvalidURI', 'The path must start with a slash.');
  const hosted = bucketOfHost(message.headers.host, domains);
  return {
    method: message.method ?? '',
    path,
    ...(hosted === undefined ? parseAddress(path) : checkedAddress(hosted, decodeUri(path.slice(1)))),
    isVirtualHost: hosted !== undefined,
    query: parseQuery(search),
    headers: parseHeaders(message.rawHeaders),
  };
}

export function bucketOfHost(host: string | undefined, domains: readonly string[]): string | undefined {
  const name = (host ?? '').replace(/:\d+$/, '').toLowerCase();
  if (domains.includes(name)) return undefined;
  const buckets = domains.flatMap((domain) =>
    name.endsWith(`.${domain}`) ? [name.slice(0, -domain.length - 1)] : [],
  );
  // If several domains match, the longest wins, which leaves the shortest bucket name.
  return buckets.sort((a, b) => a.length - b.length)[0];
}

/** Reads `bucket/key`, percent-encoded, with or without a slash in front. */
export function parseAddress(path: string): Address {
  const [bucket, key = ''] = splitOnce(decodeUri(path).replace(/^\//, ''), '/');
  return bucket === '' && key === '' ? { bucket, key } : checkedAddress(bucket, key);
}

/** This is looser than the rule for a new bucket, so that S3 can reach whatever the SDK has stored. */
export function isBucketName(name: string): boolean {
  return name !== RESERVED_NAME && isStoreBucketName(name);
}

function checkedAddress(bucket: string, key: string): Address {
  if (!isBucketName(bucket))
    throw new S3Error('InvalidBucketName', `No bucket can be named ${quote(bucket)}.`);
  return { bucket, key };
}

export function parseQuery(search: string): Fields {
  const query = new Map<string, string>();
  for (const pair of search.split('&').filter(Boolean)) {
    const [encodedName, value = ''] = splitOnce(pair.replaceAll('+', ' '), '=');
    const name = decodeUri(encodedName);
    if (query.has(name)) throw new S3Error('InvalidArgument', `The parameter ${quote(name)} is given twice.`);
    query.set(name, decodeUri(value));
  }
  return query;
}

/** A signature covers every header, and `message.headers` drops or alters some repeated ones. */
function parseHeaders(raw: readonly string[]): Fields {
  const headers = new Map<string, string>();
  for (let index = 0; index < raw.length; index += 2) {
    const name = String(raw[index]).toLowerCase();
    const value = decodeHeader(String(raw[index + 1]));
    headers.set(name, headers.has(name) ? `${headers.get(name)},${value}` : value);
  }
  return headers;
}

/** Node reads every header as Latin-1, as Python and JavaScript clients send it. But Go clients send UTF-8. */
function decodeHeader(value: string): string {
  if (!/[\x80-\xff]/.test(value)) return value;
  const bytes = Buffer.from(value, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : value;
}

function decodeUri(text: string): string {
  try {
    return decodeURIComponent(decodeHeader(text));
  } catch {
    throw new S3Error('InvalidURI', 'The URI is not percent-encoded UTF-8.');
  }
}

/** Leaves only the unreserved characters of RFC 3986, as Signature 4 does. */
export function encodeUri(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

export function encodePath(text: string): string {
  return encodeUri(text).replaceAll('%2F', '/');
}

export function splitOnce(text: string, separator: string): [before: string, after?: string] {
  const at = text.indexOf(separator);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + separator.length)];
}

/** The items of a header that is a list. */
export function splitList(value: string | undefined): string[] {
  return (value ?? '')
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean);
}

/** A field that, if given, is a whole number in decimal digits. */
export function countOf(fields: Fields, name: string): number | undefined {
  const text = fields.get(name);
  if (text === undefined) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new S3Error('InvalidArgument', `${name} must be a whole number, but is ${quote(text)}.`);
}
