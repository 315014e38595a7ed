// Headers that narrow or redirect a change. An operation that did not act on one would do more than its sender
// meant, as when a fragment replaces a whole object. So each is refused wherever it has no effect.
import { quote } from '@rdcds/protocol';
import { asksLock } from '../model/locks.js';
import { declaredBytes } from '../payload/body.js';
import { S3Error } from '../wire/errors.js';
import type { S3Request } from '../wire/request.js';

export const COPIES = ['CopyObject', 'UploadPartCopy'];
const LOCKING = ['PutObject', 'PostObject', 'CopyObject', 'CreateMultipartUpload'];
const CONDITIONAL = [
  ...LOCKING,
  'CompleteMultipartUpload',
  'DeleteObject',
  'PutObjectTagging',
  'DeleteObjectTagging',
];

/** Each row has a header, and the operations that act on it. */
const HONOURED_BY: readonly [name: RegExp, operations: readonly string[]][] = [
  [/^(content-range|range|x-http-method-override)$/, []],
  [/^if-(match|none-match|unmodified-since)$/, CONDITIONAL],
  [/^x-amz-if-match-/, ['DeleteObject']],
  [/^x-amz-copy-source-range$/, ['UploadPartCopy']],
  [/^x-amz-copy-source($|-if-)/, COPIES],
];

/** The dates of conditions. HTTP ignores one that it cannot read, which would make the change unconditional. */
const DATE_HEADER = /^(if-unmodified-since|x-amz-copy-source-if-(un)?modified-since)$/;
/** A form must give these as fields, which its policy covers, and not as headers. */
const FORM_FIELD = /^(if-|content-range$|x-amz-(?!(date|user-agent|content-sha256)$))/i;

/** It runs before every operation. */
export function refuseStrayHeaders(operation: string, { method, headers }: S3Request): void {
  if (method === 'GET' || method === 'HEAD') return;
  for (const [name, value] of headers) {
    const [, operations] = HONOURED_BY.find(([pattern]) => pattern.test(name)) ?? [];
    if (operations && !operations.includes(operation))
      throw new S3Error('InvalidArgument', `${operation} cannot honour the header ${quote(name)}.`);
    if (DATE_HEADER.test(name) && Number.isNaN(Date.parse(value)))
      throw new S3Error('InvalidArgument', `${name} must be a date, but is ${quote(value)}.`);
  }
  if (!LOCKING.includes(operation) && asksLock(headers))
    throw new S3Error('InvalidArgument', `${operation} cannot honour the headers of a lock.`);
  if (COPIES.includes(operation) && declaredBytes(headers) > 0)
    throw new S3Error('InvalidRequest', 'A copy takes its bytes from its source, and must have no body.');
}

export function refuseStrayFormHeaders({ headers, query }: S3Request): void {
  const stray = [...headers.keys(), ...query.keys()].find((name) => FORM_FIELD.test(name));
  if (stray) throw new S3Error('InvalidRequest', `A form takes ${quote(stray)} only as one of its fields.`);
}
