// Finds the operation for a request. S3 tells operations apart by a word in the query, so a request that is not
// understood must match nothing: `DELETE /bucket?lifecycel` is not DeleteBucket.
import { quote } from '@rdcds/protocol';
import { STANDARD_HEADERS } from '../model/metadata.js';
import * as buckets from '../operations/buckets.js';
import type { Operation, RouteRow } from '../operations/call.js';
import { completeMultipartUpload } from '../operations/completions.js';
import * as copies from '../operations/copies.js';
import * as lifecycle from '../operations/lifecycle.js';
import * as listings from '../operations/listings.js';
import * as locks from '../operations/locks.js';
import * as reads from '../operations/reads.js';
import * as unsupported from '../operations/unsupported.js';
import * as uploads from '../operations/uploads.js';
import { VECTOR_ROUTES } from '../operations/vectors.js';
import * as versioning from '../operations/versioning.js';
import * as writes from '../operations/writes.js';
import { notOffered, S3Error } from '../wire/errors.js';
import type { S3Request } from '../wire/request.js';

const LISTING = ['prefix', 'delimiter', 'encoding-type'];
const VERSION = ['versionId'];
const READING = [
  ...VERSION,
  'partNumber',
  ...STANDARD_HEADERS.map((name) => `response-${name.toLowerCase()}`),
];

/** A pattern has the method, the target, and the parameter that selects the operation. COPY is a PUT with a source. */
const ROWS: readonly RouteRow[] = [
  [
    'GET service',
    'ListBuckets',
    buckets.listBuckets,
    ['prefix', 'max-buckets', 'continuation-token', 'bucket-region'],
  ],

  ['PUT bucket', 'CreateBucket', buckets.createBucket],
  ['HEAD bucket', 'HeadBucket', buckets.headBucket],
  ['DELETE bucket', 'DeleteBucket', buckets.deleteBucket],
  ['GET bucket?location', 'GetBucketLocation', buckets.getBucketLocation],
  ['GET bucket?tagging', 'GetBucketTagging', buckets.getBucketTagging],
  ['PUT bucket?tagging', 'PutBucketTagging', buckets.putBucketTagging],
  ['DELETE bucket?tagging', 'DeleteBucketTagging', buckets.deleteBucketTagging],
  ['GET bucket?cors', 'GetBucketCors', buckets.getBucketCors],
  ['PUT bucket?cors', 'PutBucketCors', buckets.putBucketCors],
  ['DELETE bucket?cors', 'DeleteBucketCors', buckets.deleteBucketCors],
  ['GET bucket?versioning', 'GetBucketVersioning', versioning.getBucketVersioning],
  ['PUT bucket?versioning', 'PutBucketVersioning', versioning.putBucketVersioning],
  ['GET bucket?object-lock', 'GetObjectLockConfiguration', locks.getLockConfiguration],
  ['PUT bucket?object-lock', 'PutObjectLockConfiguration', locks.putLockConfiguration],
  ['GET bucket?lifecycle', 'GetBucketLifecycle', lifecycle.getBucketLifecycle],
  ['PUT bucket?lifecycle', 'PutBucketLifecycle', lifecycle.putBucketLifecycle],
  ['DELETE bucket?lifecycle', 'DeleteBucketLifecycle', lifecycle.deleteBucketLifecycle],
  ['GET bucket?acl', 'GetBucketAcl', unsupported.getAcl],
  ['PUT bucket?acl', 'PutBucketAcl', unsupported.putAcl],

  ['GET bucket', 'ListObjects', listings.listObjects, [...LISTING, 'max-keys', 'marker']],
  [
    'GET bucket?list-type',
    'ListObjectsV2',
    listings.listObjectsV2,
    [...LISTING, 'max-keys', 'start-after', 'continuation-token', 'fetch-owner'],
  ],
  [
    'GET bucket?versions',
    'ListObjectVersions',
    listings.listObjectVersions,
    [...LISTING, 'max-keys', 'key-marker', 'version-id-marker'],
  ],
  [
    'GET bucket?uploads',
    'ListMultipartUploads',
    listings.listMultipartUploads,
    [...LISTING, 'max-uploads', 'key-marker', 'upload-id-marker'],
  ],

  ['GET object', 'GetObject', reads.getObject, READING],
  ['HEAD object', 'HeadObject', reads.headObject, READING],
  ['GET object?attributes', 'GetObjectAttributes', reads.getObjectAttributes, VERSION],
  ['PUT object', 'PutObject', writes.putObject],
  ['COPY object', 'CopyObject', copies.copyObject],
  ['DELETE object', 'DeleteObject', writes.deleteObject, VERSION],
  ['POST bucket?delete', 'DeleteObjects', writes.deleteObjects],
  ['GET object?tagging', 'GetObjectTagging', writes.getObjectTagging, VERSION],
  ['PUT object?tagging', 'PutObjectTagging', writes.putObjectTagging, VERSION],
  ['DELETE object?tagging', 'DeleteObjectTagging', writes.deleteObjectTagging, VERSION],
  ['GET object?acl', 'GetObjectAcl', unsupported.getAcl, VERSION],
  ['PUT object?acl', 'PutObjectAcl', unsupported.putAcl, VERSION],
  ['GET object?retention', 'GetObjectRetention', locks.getObjectRetention, VERSION],
  ['PUT object?retention', 'PutObjectRetention', locks.putObjectRetention, VERSION],
  ['GET object?legal-hold', 'GetObjectLegalHold', locks.getObjectLegalHold, VERSION],
  ['PUT object?legal-hold', 'PutObjectLegalHold', locks.putObjectLegalHold, VERSION],

  ['POST object?uploads', 'CreateMultipartUpload', uploads.createMultipartUpload],
  ['PUT object?uploadId', 'UploadPart', uploads.uploadPart, ['partNumber']],
  ['COPY object?uploadId', 'UploadPartCopy', copies.uploadPartCopy, ['partNumber']],
  ['GET object?uploadId', 'ListParts', uploads.listParts, ['max-parts', 'part-number-marker']],
  ['POST object?uploadId', 'CompleteMultipartUpload', completeMultipartUpload],
  ['DELETE object?uploadId', 'AbortMultipartUpload', uploads.abortMultipartUpload],
  ...VECTOR_ROUTES,
  ...unsupported.SETTING_ROUTES,
];
const ROUTES = new Map(ROWS.map(([pattern, name, run, takes = []]) => [pattern, { name, run, takes }]));

const SELECTORS = new Set([
  ...[...ROUTES.keys()].flatMap((pattern) => pattern.split('?').slice(1)),
  ...unsupported.UNSUPPORTED_PARAMETERS,
]);
/** These parameters select no operation. S3 leaves names with `x-` to clients, and the others belong to Signature 2. */
const NEUTRAL = /^(x-.*|AWSAccessKeyId|Signature|Expires|content-type|content-md5)$/i;

export function routeOf({ method, bucket, key, query, headers }: S3Request): {
  name: string;
  run: Operation;
} {
  const verb = method === 'PUT' && headers.has('x-amz-copy-source') ? 'COPY' : method;
  const target = key ? 'object' : bucket ? 'bucket' : 'service';
  const selectors = [...query.keys()].filter((name) => SELECTORS.has(name));
  const route = method === 'COPY' ? undefined : ROUTES.get([`${verb} ${target}`, ...selectors].join('?'));
  if (!route) {
    const feature = selectors.find((name) => unsupported.UNSUPPORTED_PARAMETERS.includes(name));
    throw feature ? notOffered(`${method} of ${feature}`) : notUnderstood(method, target, [...query.keys()]);
  }
  const isReading = method === 'GET' || method === 'HEAD';
  const unknown = [...query.keys()].filter(
    (name) =>
      !SELECTORS.has(name) &&
      !NEUTRAL.test(name) &&
      !route.takes.includes(name) &&
      // As in S3, a read may carry unknown options, such as one that defeats a cache. A name without a value is
      // refused, since it would be an operation.
      !(isReading && query.get(name) !== ''),
  );
  if (unknown.length > 0) throw notUnderstood(method, target, unknown);
  return route;
}

/** An upload from a browser, which has its signature in its body. */
export function isFormUpload({ method, bucket, key, query }: S3Request): boolean {
  return (
    method === 'POST' && bucket !== '' && key === '' && [...query.keys()].every((name) => NEUTRAL.test(name))
  );
}

function notUnderstood(method: string, target: string, parameters: string[]): S3Error {
  const named = parameters.filter((name) => !NEUTRAL.test(name)).map(quote);
  const rest = named.length > 0 ? ` with ${named.join(' and ')}` : '';
  return new S3Error('MethodNotAllowed', `No operation is a ${method} of this ${target}${rest}.`);
}
