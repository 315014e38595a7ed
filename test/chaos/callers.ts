// The two ways to make a call: through the SDK, and through the S3 gateway.
import type { Store } from '@rdcds/client';
import { type S3Access, S3Bucket } from '../harness/s3-client.js';
import { type Answer, type Call, perform } from '../linearizability/calls.js';
import { BUCKET, KINDS, type Kind } from './calls.js';

export interface Caller {
  kinds: readonly Kind[];
  /** Its errors have the SDK's codes. */
  perform(call: Call): Promise<Answer>;
  close(): unknown;
}

export function sdkCaller(store: Store): Caller {
  return { kinds: KINDS, perform: (call) => perform(store, call), close: () => store.close() };
}

export function s3Caller(access: S3Access): Caller {
  // S3 has no ids, so a request that is repeated is another call.
  const bucket = new S3Bucket(access, BUCKET, { maxAttempts: 1 });
  return {
    kinds: ['put', 'get', 'delete'],
    perform: (call) =>
      send(bucket, call).catch((error) =>
        Promise.reject({ code: codeOf(error, call), message: error.message }),
      ),
    close: () => bucket.close(),
  };
}

async function send(bucket: S3Bucket, call: Call): Promise<Answer> {
  const key = call.key.slice(BUCKET.length + 1);
  if (call.kind === 'get') return { data: await bucket.get(key) };
  if (call.kind !== 'put') await bucket.client.deleteObject(bucket.at(key));
  else if (call.data.length % 2) await bucket.put(key, call.data);
  else await putAsPart(bucket, key, call.data);
  return {};
}

async function putAsPart(bucket: S3Bucket, key: string, data: Uint8Array): Promise<void> {
  const { client } = bucket;
  const upload = {
    ...bucket.at(key),
    UploadId: (await client.createMultipartUpload(bucket.at(key))).UploadId,
  };
  const { ETag } = await client.uploadPart({ ...upload, PartNumber: 1, Body: data });
  await client.completeMultipartUpload({ ...upload, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
}

function codeOf(error, call: Call): string {
  if (error.name === 'NoSuchKey') return 'NOT_FOUND';
  // A read that fails after its headers breaks the connection.
  if (call.kind === 'get' && error.code === 'ECONNRESET') return 'UNAVAILABLE';
  if (error.name !== 'ServiceUnavailable') return error.name;
  // S3 has one code for both of these, so its clients can tell them apart only by the message.
  return /may or may not have taken effect/.test(error.message) ? 'OUTCOME_UNKNOWN' : 'UNAVAILABLE';
}
