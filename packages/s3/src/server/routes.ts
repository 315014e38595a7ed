// Which operation a request is. S3 tells operations apart by a word in the query, so a request that is not
// understood must match nothing: `DELETE /bucket?lifecycel` is not DeleteBucket.
import { quote } from '@rdcds/protocol';
import * as buckets from '../operations/buckets.js';
import type { Operation } from '../operations/call.js';
import * as copies from '../operations/copies.js';
import * as leftOut from '../operations/left-out.js';
import * as listings from '../operations/listings.js';
import * as reads from '../operations/reads.js';
import * as uploads from '../operations/uploads.js';
import * as writes from '../operations/writes.js';
import { notOffered, S3Error } from '../wire/errors.js';
import type { S3Request } from '../wire/request.js';

export interface Route {
  /** S3's name for the operation. */
  name: string;
  run: Operation;
  /** The parameters that it takes, beside the one that selects it. */
  takes?: readonly string[];
  /** It may take longer than a client waits for a first byte. */
  isLong?: boolean;
}

const LISTING = ['prefix', 'delimiter', 'encoding-type'];
const VERSION = ['versionId'];
const READING = [
  ...VERSION,
  'partNumber',
  'response-cache-control',
  'response-content-disposition',
  'response-content-encoding',
  'response-content-language',
  'response-content-type',
  'response-expires',
];

/** By method, target and selecting parameter. COPY is a PUT with a source. */
const ROUTES = new Map<string, Route>(
  Object.entries({
    'GET service': {
      name: 'ListBuckets',
      run: buckets.listBuckets,
      takes: ['prefix', 'max-buckets', 'continuation-token', 'bucket-region'],
    },

    'PUT bucket': { name: 'CreateBucket', run: buckets.createBucket },
    'HEAD bucket': { name: 'HeadBucket', run: buckets.headBucket },
    'DELETE bucket': { name: 'DeleteBucket', run: buckets.deleteBucket },
    'GET bucket?location': { name: 'GetBucketLocation', run: buckets.getBucketLocation },
    'GET bucket?tagging': { name: 'GetBucketTagging', run: buckets.getBucketTagging },
    'PUT bucket?tagging': { name: 'PutBucketTagging', run: buckets.putBucketTagging },
    'DELETE bucket?tagging': { name: 'DeleteBucketTagging', run: buckets.deleteBucketTagging },
    'GET bucket?cors': { name: 'GetBucketCors', run: buckets.getBucketCors },
    'PUT bucket?cors': { name: 'PutBucketCors', run: buckets.putBucketCors },
    'DELETE bucket?cors': { name: 'DeleteBucketCors', run: buckets.deleteBucketCors },
    'GET bucket?acl': { name: 'GetBucketAcl', run: leftOut.getAcl },
    'PUT bucket?acl': { name: 'PutBucketAcl', run: leftOut.putAcl },

    'GET bucket': {
      name: 'ListObjects',
      run: listings.listObjects,
      takes: [...LISTING, 'max-keys', 'marker'],
    },
    'GET bucket?list-type': {
      name: 'ListObjectsV2',
      run: listings.listObjectsV2,
      takes: [...LISTING, 'max-keys', 'start-after', 'continuation-token', 'fetch-owner'],
    },
    'GET bucket?versions': {
      name: 'ListObjectVersions',
      run: listings.listObjectVersions,
      takes: [...LISTING, 'max-keys', 'key-marker', 'version-id-marker'],
    },
    'GET bucket?uploads': {
      name: 'ListMultipartUploads',
      run: listings.listMultipartUploads,
      takes: [...LISTING, 'max-uploads', 'key-marker', 'upload-id-marker'],
    },

    'GET object': { name: 'GetObject', run: reads.getObject, takes: READING },
    'HEAD object': { name: 'HeadObject', run: reads.headObject, takes: READING },
    'GET object?attributes': { name: 'GetObjectAttributes', run: reads.getObjectAttributes, takes: VERSION },
    'PUT object': { name: 'PutObject', run: writes.putObject },
    'COPY object': { name: 'CopyObject', run: copies.copyObject, isLong: true },
    'DELETE object': { name: 'DeleteObject', run: writes.deleteObject, takes: VERSION },
    'POST bucket?delete': { name: 'DeleteObjects', run: writes.deleteObjects },
    'GET object?tagging': { name: 'GetObjectTagging', run: writes.getObjectTagging, takes: VERSION },
    'PUT object?tagging': { name: 'PutObjectTagging', run: writes.putObjectTagging, takes: VERSION },
    'DELETE object?tagging': { name: 'DeleteObjectTagging', run: writes.deleteObjectTagging, takes: VERSION },
    'GET object?acl': { name: 'GetObjectAcl', run: leftOut.getAcl, takes: VERSION },
    'PUT object?acl': { name: 'PutObjectAcl', run: leftOut.putAcl, takes: VERSION },
    'GET object?retention': { name: 'GetObjectRetention', run: leftOut.getObjectLock, takes: VERSION },
    'GET object?legal-hold': { name: 'GetObjectLegalHold', run: leftOut.getObjectLock, takes: VERSION },

    'POST object?uploads': { name: 'CreateMultipartUpload', run: uploads.createMultipartUpload },
    'PUT object?uploadId': { name: 'UploadPart', run: uploads.uploadPart, takes: ['partNumber'] },
    'COPY object?uploadId': {
      name: 'UploadPartCopy',
      run: copies.uploadPartCopy,
      takes: ['partNumber'],
      isLong: true,
    },
    'GET object?uploadId': {
      name: 'ListParts',
      run: uploads.listParts,
      takes: ['max-parts', 'part-number-marker'],
    },
    'POST object?uploadId': { name: 'CompleteMultipartUpload', run: uploads.completeMultipartUpload },
    'DELETE object?uploadId': { name: 'AbortMultipartUpload', run: uploads.abortMultipartUpload },
  }),
);
for (const { method, parameter, name, run } of leftOut.SETTING_OPERATIONS) {
  ROUTES.set(`${method} bucket?${parameter}`, { name, run });
}

const SELECTORS = new Set([
  ...[...ROUTES.keys()].flatMap((pattern) => pattern.split('?').slice(1)),
  ...leftOut.LEFT_OUT_PARAMETERS,
]);
/** S3 leaves `x-` to clients, and the rest is of Signature 2. */
const NEUTRAL = /^(x-.*|AWSAccessKeyId|Signature|Expires|content-type|content-md5)$/i;

export function routeOf({ method, bucket, key, query, headers }: S3Request): Route {
  const verb = method === 'PUT' && headers.has('x-amz-copy-source') ? 'COPY' : method;
  const target = key ? 'object' : bucket ? 'bucket' : 'service';
  const selectors = [...query.keys()].filter((name) => SELECTORS.has(name));
  const route = method === 'COPY' ? undefined : ROUTES.get([`${verb} ${target}`, ...selectors].join('?'));
  if (!route) {
    const feature = selectors.find((name) => leftOut.LEFT_OUT_PARAMETERS.includes(name));
    throw feature ? notOffered(`${method} of ${feature}`) : notUnderstood(method, target, [...query.keys()]);
  }
  const isReading = method === 'GET' || method === 'HEAD';
  const strangers = [...query].filter(
    ([name, value]) =>
      !SELECTORS.has(name) &&
      !NEUTRAL.test(name) &&
      !route.takes?.includes(name) &&
      // As in S3, a read may carry options for other servers, or to get past a cache. A bare word is an operation.
      !(isReading && value !== ''),
  );
  if (strangers.length > 0)
    throw notUnderstood(
      method,
      target,
      strangers.map(([name]) => name),
    );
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
