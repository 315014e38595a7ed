// Uploads in parts. All of an upload is in the store, so any gateway can go on with it.
import type { Store, Upload } from '@rdcds/client';
import { hasCode, MAX_PARTS } from '@rdcds/protocol';
import { classOf, hasCompactClass, withClass } from '../model/classes.js';
import { writeConditionsIn } from '../model/conditions.js';
import { encryptionHeader, hasEncryption } from '../model/encryption.js';
import { newLockOf } from '../model/locks.js';
import { attributesOf, checksumElement, checksumOf, quotedEtagOf, xmlTimeOf } from '../model/metadata.js';
import { ALGORITHM, parsePlan, planOf, settingsOf, TYPE } from '../model/upload-settings.js';
import { requireLength } from '../payload/body.js';
import type { Algorithm } from '../payload/checksums.js';
import { type Digests, expectedDigestsOf } from '../payload/digests.js';
import { type Answer, NO_CONTENT } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import { countOf } from '../wire/request.js';
import { renderXml, xmlSafeName } from '../wire/xml.js';
import {
  type Call,
  checkNewKey,
  makesCompact,
  ownerOf,
  pageSizeFor,
  repeatIfUnknown,
  requireBucket,
  storeKeyOf,
  takePage,
  writerOf,
} from './call.js';
import { pageCountOf } from './listings.js';
import { partNumberOf } from './reads.js';
import { conditionally, type Stored, storeBytes, storedHeaders } from './writes.js';

export async function createMultipartUpload(call: Call): Promise<Answer> {
  const { request, signal, uploadExpiryMs: expiresAfterMs } = call;
  const { bucket, key, headers } = request;
  checkNewKey(key);
  const plan = parsePlan(headers.get(ALGORITHM), headers.get(TYPE));
  const settings = settingsOf(plan, writeConditionsIn(headers));
  const attributes = withClass({ ...attributesOf(headers), ...settings }, makesCompact(call));
  const store = writerOf(call, attributes);
  const lock = newLockOf(headers, (await requireBucket(call)).settings);
  // The conditions are enforced at the completion. Checking them now too spares the client a useless upload.
  const { uploadId } = await conditionally(call, () =>
    repeatIfUnknown((id) =>
      store.createUpload(storeKeyOf(request), { attributes, expiresAfterMs, signal, id, ...lock }),
    ),
  );
  return {
    headers: {
      [ALGORITHM]: plan?.algorithm.name,
      [TYPE]: plan?.type,
      ...encryptionHeader(hasEncryption(attributes)),
    },
    xml: renderXml('InitiateMultipartUploadResult', {
      Bucket: bucket,
      Key: xmlSafeName(key),
      UploadId: uploadId,
    }),
  };
}

/** Runs `work` on the request's upload, which may end at any moment. */
export async function withUpload<T>(call: Call, work: (upload: Upload) => Promise<T>): Promise<T> {
  const { store, request } = call;
  try {
    return await work(await store.statUpload(storeKeyOf(request), request.query.get('uploadId') ?? ''));
  } catch (error) {
    if (!hasCode(error, 'NOT_FOUND')) throw error;
    await requireBucket(call);
    throw new S3Error('NoSuchUpload', 'The key has no such upload. It may be completed, aborted or expired.');
  }
}

/** An upload's attributes hold its conditions, its encryption and its metadata, so it cannot go on without them. */
export function requireAttributes({ problem }: Upload): void {
  if (problem) throw new S3Error('NoSuchUpload', `The upload cannot go on, so begin another. ${problem}`);
}

export async function uploadPart(call: Call): Promise<Answer> {
  const { headers } = call.request;
  requireLength(headers);
  const expected = expectedDigestsOf(headers);
  const stored = await storePart(
    call,
    ({ store, upload, number, compact, algorithm = expected.algorithm }) => {
      if (expected.algorithm && expected.algorithm !== algorithm) {
        throw new S3Error(
          'InvalidRequest',
          `The upload takes a ${algorithm?.name}, and not a ${expected.algorithm.name}.`,
        );
      }
      return storeBytes(call, { body: call.body, expected: { ...expected, algorithm } }, (data, options) =>
        store.putPart(upload.key, upload.uploadId, number, data, { compact, ...options }),
      );
    },
  );
  return { headers: storedHeaders(stored) };
}

/** Where a part goes, and the settings that its upload was created with. */
interface PartTarget {
  store: Store;
  upload: Upload;
  number: number;
  compact: boolean;
  algorithm: Algorithm | undefined;
}

/** Finds the upload and part that the request names, and lets `write` store the bytes there. */
export async function storePart<Written extends Digests>(
  call: Call,
  write: (target: PartTarget) => Promise<Written>,
): Promise<Stored & Written> {
  const number = partNumberOf(call.request.query);
  if (number === undefined) throw new S3Error('InvalidArgument', 'A part needs a partNumber.');
  return withUpload(call, async (upload) => {
    requireAttributes(upload);
    const store = writerOf(call, upload.attributes);
    const compact = hasCompactClass(upload);
    const digests = await write({ store, upload, number, compact, algorithm: planOf(upload)?.algorithm });
    return { isEncrypted: hasEncryption(upload.attributes), ...digests };
  });
}

export async function listParts(call: Call): Promise<Answer> {
  const { bucket, key, query } = call.request;
  const after = Math.min(countOf(query, 'part-number-marker') ?? 0, MAX_PARTS);
  const count = pageCountOf(query, 'max-parts');
  return withUpload(call, async (upload) => {
    const { uploadId } = upload;
    const parts = call.store.listParts(upload.key, { uploadId, after, pageSize: pageSizeFor(count) });
    const { page, isTruncated } = await takePage(parts, count);
    const plan = planOf(upload);
    return {
      xml: renderXml('ListPartsResult', {
        Bucket: bucket,
        Key: xmlSafeName(key),
        UploadId: uploadId,
        Initiator: ownerOf(call),
        Owner: ownerOf(call),
        StorageClass: classOf(upload),
        ChecksumAlgorithm: plan?.algorithm.name,
        ChecksumType: plan?.type,
        PartNumberMarker: after,
        NextPartNumberMarker: page.at(-1)?.number ?? 0,
        MaxParts: count,
        IsTruncated: isTruncated,
        Part: page.map((part) => ({
          PartNumber: part.number,
          LastModified: xmlTimeOf(part.modified),
          ETag: quotedEtagOf(part),
          Size: part.size,
          ...checksumElement(checksumOf(part)),
        })),
      }),
    };
  });
}

export async function abortMultipartUpload(call: Call): Promise<Answer> {
  const { store, signal } = call;
  await withUpload(call, ({ key, uploadId }) =>
    repeatIfUnknown((id) => store.abortUpload(key, uploadId, { signal, id })),
  );
  return NO_CONTENT;
}
