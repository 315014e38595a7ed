// S3's metadata, kept as an object's attributes under the lower-case names of its headers. The SDK can write any
// attribute, so one that is read back is never trusted to be well formed.

import type { Attributes, Part, Stat } from '@rdcds/client';
import { etagOf } from '@rdcds/client/etag';
import { currentAttributes } from '@rdcds/client/file-metadata';
import { quote } from '@rdcds/protocol';
import { ALGORITHMS, type Checksum, type ChecksumType, isBase64Of } from '../payload/checksums.js';
import { type AnswerHeaders, encodeWord } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import { type Fields, splitList } from '../wire/request.js';
import type { XmlFields } from '../wire/xml.js';
import { classHeader } from './classes.js';
import { asksEncryption, encryptionHeader, isEncrypted, withEncryption } from './encryption.js';
import { lockHeaders } from './locks.js';
import { parseTagHeader, tagsOf, withTags } from './tags.js';

export const STANDARD_HEADERS = [
  'Cache-Control',
  'Content-Disposition',
  'Content-Encoding',
  'Content-Language',
  'Content-Type',
  'Expires',
];

const USER_PREFIX = 'x-amz-meta-';
const USER_HEADER = /^x-amz-meta-[a-z\d!#$%&'*+.^_`|~-]*$/;
/** Of the names and values of user metadata together. */
const MAX_USER_BYTES = 2048;
const DEFAULT_TYPE = 'binary/octet-stream';

/** The attributes of a new object, tags included, from the headers of its request. */
export function attributesOf(headers: Fields): Attributes {
  const attributes: Attributes = {};
  for (const header of STANDARD_HEADERS) {
    const name = header.toLowerCase();
    const value = name === 'content-encoding' ? withoutFraming(headers.get(name)) : headers.get(name);
    if (value) attributes[name] = value;
  }
  let userBytes = 0;
  for (const [name, value] of headers) {
    if (!name.startsWith(USER_PREFIX)) continue;
    if (!USER_HEADER.test(name))
      throw new S3Error('InvalidArgument', `No header can be named ${quote(name)}.`);
    userBytes += name.length - USER_PREFIX.length + Buffer.byteLength(value);
    attributes[name] = value;
  }
  if (userBytes > MAX_USER_BYTES) {
    throw new S3Error(
      'MetadataTooLarge',
      `The metadata has ${userBytes} bytes, and the limit is ${MAX_USER_BYTES}.`,
    );
  }
  const tags = parseTagHeader(headers.get('x-amz-tagging'));
  return withEncryption(withTags(attributes, tags), asksEncryption(headers));
}

/** `aws-chunked` describes the request, and not the object. */
function withoutFraming(encoding: string | undefined): string | undefined {
  const codings = splitList(encoding);
  const kept = codings.filter((coding) => coding.toLowerCase() !== 'aws-chunked');
  return kept.length === codings.length ? encoding : kept.join(', ');
}

/** The headers that describe an object, whichever of its bytes are asked for. */
export function headersOf(stat: Stat): AnswerHeaders {
  const attributes = currentAttributes(stat);
  const headers: AnswerHeaders = Object.assign(
    validatorsOf(stat),
    classHeader(stat),
    encryptionHeader(isEncrypted(stat)),
    lockHeaders(stat),
  );
  for (const name of STANDARD_HEADERS) headers[name] = attributes[name.toLowerCase()];
  headers['Content-Type'] ||= DEFAULT_TYPE;
  for (const [name, value] of Object.entries(attributes)) {
    // Clients agree on no encoding for headers, so S3 sends only ASCII.
    if (USER_HEADER.test(name)) headers[name] = /^[\t -~]*$/.test(value) ? value : encodeWord(value);
  }
  headers['x-amz-tagging-count'] = tagsOf(attributes).size || undefined;
  // This header tells the client that the object has metadata which the answer lacks.
  if (stat.problem) headers['x-amz-missing-meta'] = 1;
  return headers;
}

export function validatorsOf(stat: Stat): Record<string, string> {
  return { ETag: quotedEtagOf(stat), 'Last-Modified': new Date(stat.modified).toUTCString() };
}

/** Cuts a time to whole seconds, as in Last-Modified, since sync tools compare the two. */
export function xmlTimeOf(iso: string): string {
  return iso.replace(/\.\d+/, '.000');
}

/** The computed attributes of an object or a part. The store drops them when the bytes change. */
export function computedOf(etag: string, checksum: Checksum | undefined): Attributes {
  return checksum ? { etag, [checksum.algorithm.header]: checksum.value } : { etag };
}

export function quotedEtagOf(source: Stat | Part): string {
  return `"${etagOf(source)}"`;
}

/** Clients send ETags with their quotes or without. */
export function bareEtag(etag: string): string {
  return etag.trim().replace(/^"(.*)"$/, '$1');
}

export function checksumOf({ computed }: Stat | Part): Checksum | undefined {
  for (const algorithm of ALGORITHMS) {
    const value = computed[algorithm.header];
    if (value && isBase64Of(value.replace(/-\d+$/, ''), algorithm.bytes)) return { algorithm, value };
  }
  return undefined;
}

export function typeOfChecksum({ value }: Checksum): ChecksumType {
  return value.includes('-') ? 'COMPOSITE' : 'FULL_OBJECT';
}

export function checksumHeader(checksum: Checksum | undefined): AnswerHeaders {
  return checksum ? { [checksum.algorithm.header]: checksum.value } : {};
}

export function checksumElement(checksum: Checksum | undefined): XmlFields {
  return checksum ? { [checksum.algorithm.element]: checksum.value } : {};
}

/** An object's checksum comes with its type, unlike a part's. */
export function checksumElements(checksum: Checksum | undefined): XmlFields {
  return { ...checksumElement(checksum), ChecksumType: checksum && typeOfChecksum(checksum) };
}
