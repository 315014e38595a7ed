// Completing an upload in parts. The commit names the very parts that were checked, so it fails if one of them is
// replaced meanwhile.

import type { Part, Stat, Upload } from '@rdcds/client';
import { completeWithLatestParts } from '@rdcds/client/completion';
import { etagOf, multipartEtag } from '@rdcds/client/etag';
import { hasCode, MAX_PARTS, MIB, quote, unlessNotFound } from '@rdcds/protocol';
import * as z from 'zod';
import { checkWrite } from '../model/conditions.js';
import { encryptionHeader, hasEncryption, isEncrypted } from '../model/encryption.js';
import { bareEtag, checksumElements, checksumOf, computedOf } from '../model/metadata.js';
import {
  type ChecksumPlan,
  conditionsOf,
  objectAttributesOf,
  parsePlan,
  planOf,
  SOURCE_STAMP,
  TYPE,
} from '../model/upload-settings.js';
import { newVersionHeader } from '../model/versions.js';
import { ALGORITHMS, type Checksum, joinChecksums } from '../payload/checksums.js';
import { claimedAlgorithm } from '../payload/digests.js';
import type { Answer } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import { countOf, encodePath, type Fields } from '../wire/request.js';
import { renderXml, xmlSafeName } from '../wire/xml.js';
import { repeated, required } from '../wire/xml-parser.js';
import { type Call, readDocument, repeatIfUnknown, storeKeyOf, writerOf } from './call.js';
import { recentRules } from './lifecycle.js';
import { requireAttributes, withUpload } from './uploads.js';
import { conditionally, historyHeaders, type Stored } from './writes.js';

const MIN_PART_BYTES = 5 * MIB;
/** A part as a completion names it, with any checksums under their XML names. */
type NamedPart = { PartNumber: string; ETag: string } & Partial<Record<string, string>>;

const NAMED_PART: z.ZodType<NamedPart> = z.object({
  ...Object.fromEntries(ALGORITHMS.map(({ element }) => [element, z.string().optional()])),
  PartNumber: z
    .string()
    .trim()
    .regex(/^\d{1,9}$/, 'must be a number'),
  ETag: z.string().overwrite(bareEtag),
});
const COMPLETION = {
  root: 'CompleteMultipartUpload',
  content: z.object({ Part: repeated(NAMED_PART, MAX_PARTS) }),
  maxBytes: 4 * MIB,
};

type Completed = Omit<Stored, 'md5'>;

export async function completeMultipartUpload(call: Call): Promise<Answer> {
  const { bucket, key } = call.request;
  // In this request, a checksum header describes the completed object and not the XML.
  const named = required(await readDocument(call, COMPLETION, { hasOwnChecksum: false })).Part;
  if (named.some(({ PartNumber }, index) => Number(PartNumber) <= Number(named[index - 1]?.PartNumber ?? -1)))
    throw new S3Error('InvalidPartOrder', 'The parts must be named in ascending order, each once.');
  const etag = multipartEtag(named.map(({ ETag }) => ETag));
  let completed: Completed;
  try {
    completed = await withUpload(call, (upload) => complete(call, upload, named, etag));
  } catch (error) {
    const made = error instanceof S3Error && error.status < 500 && (await madeByUpload(call, etag));
    if (!made) throw error;
    completed = {
      checksum: checksumOf(made),
      isEncrypted: isEncrypted(made),
      history: newVersionHeader(made),
    };
  }
  return {
    headers: { ...encryptionHeader(completed.isEncrypted), ...completed.history },
    xml: renderXml('CompleteMultipartUploadResult', {
      Location: call.bucketUrl + encodePath(key),
      Bucket: bucket,
      Key: xmlSafeName(key),
      ETag: `"${etag}"`,
      ...checksumElements(completed.checksum),
    }),
  };
}

/**
 * Finds the object that this upload has already made. A client that missed the answer to its completion repeats it, and
 * the repeat must succeed.
 */
async function madeByUpload({ store, request }: Call, etag: string): Promise<Stat | undefined> {
  const stat = await unlessNotFound(store.stat(storeKeyOf(request)));
  return stat && stat.uploadId === request.query.get('uploadId') && etagOf(stat) === etag ? stat : undefined;
}

async function complete(call: Call, upload: Upload, named: NamedPart[], etag: string): Promise<Completed> {
  requireAttributes(upload);
  return completeWithLatestParts(
    call.store,
    upload,
    (stored) => named.map((part) => matchPart(part, stored.get(Number(part.PartNumber)))),
    (parts) => commit(call, upload, parts, etag),
  ).catch((error: unknown) => {
    throw hasCode(error, 'INVALID_ARGUMENT') ? new S3Error('InvalidPart', error.message) : error;
  });
}

async function commit(call: Call, upload: Upload, parts: Part[], etag: string): Promise<Completed> {
  const { request, signal } = call;
  const { key, uploadId } = upload;
  checkSizes(parts, request.headers);
  const checksum = await checksumOfWhole(parts, planOf(upload), request.headers);
  const attributes = objectAttributesOf(upload);
  const store = writerOf(call, attributes);
  const options = { attributes, computed: computedOf(etag, checksum), signal };
  const rules = recentRules(call);
  const change = await conditionally(
    call,
    (guard) =>
      repeatIfUnknown((id) => store.completeUpload(key, uploadId, parts, { ...options, ...guard, id })),
    checkOfKey(upload, parts),
  );
  return {
    checksum,
    isEncrypted: hasEncryption(attributes),
    history: historyHeaders(change, attributes, await rules),
  };
}

/**
 * The check that the key must pass at the completion, if any: the upload's own conditions, and that the object which
 * parts were copied from is unchanged. Tools copy a large object onto itself in parts, and that must not undo a later
 * change.
 */
function checkOfKey(upload: Upload, parts: Part[]): ((stat: Stat | undefined) => void) | undefined {
  const conditions = conditionsOf(upload);
  const stamps = parts.flatMap(({ computed }) => computed[SOURCE_STAMP] ?? []);
  if (conditions.size === 0 && stamps.length === 0) return undefined;
  return (stat) => {
    checkWrite(conditions, stat);
    if (stamps.every((stamp) => Number(stamp) === stat?.stamp)) return;
    throw new S3Error(
      'ConditionalRequestConflict',
      'The object changed after a part was copied from it. Copy it again.',
    );
  };
}

function matchPart(named: NamedPart, part: Part | undefined): Part {
  if (!part) throw new S3Error('InvalidPart', `Part ${named.PartNumber} has not been uploaded.`);
  const check = (name: string, given: string | undefined, actual: string | undefined): void => {
    if (given === undefined || given === actual) return;
    throw new S3Error('InvalidPart', `The ${name} of part ${part.number} is not ${quote(given)}.`);
  };
  check('ETag', named.ETag, etagOf(part));
  for (const { name, element, header } of ALGORITHMS)
    check(name, named[element] || undefined, part.computed[header]);
  return part;
}

function checkSizes(parts: readonly Part[], headers: Fields): void {
  const small = parts.slice(0, -1).find(({ size }) => size < MIN_PART_BYTES);
  if (small) {
    throw new S3Error(
      'EntityTooSmall',
      `Part ${small.number} has ${small.size} bytes. Only the last may have under 5 MiB.`,
    );
  }
  const total = parts.reduce((sum, { size }) => sum + size, 0);
  const claimed = countOf(headers, 'x-amz-mp-object-size') ?? total;
  if (claimed !== total)
    throw new S3Error('InvalidRequest', `The parts have ${total} bytes, and not ${claimed}.`);
}

async function checksumOfWhole(
  parts: readonly Part[],
  planned: ChecksumPlan | undefined,
  headers: Fields,
): Promise<Checksum | undefined> {
  const [claimed, type] = [claimedAlgorithm([...headers.keys()]), headers.get(TYPE)?.toUpperCase()];
  const plan = planned ?? (claimed && parsePlan(claimed.name, type));
  if (!plan) return undefined;
  const { algorithm } = plan;
  if ((claimed ?? algorithm) !== algorithm || (type ?? plan.type) !== plan.type) {
    throw new S3Error('InvalidRequest', `The upload takes a ${plan.type} ${algorithm.name}.`);
  }
  const pieces = parts.map((part) => {
    const checksum = checksumOf(part);
    if (checksum?.algorithm === algorithm) return { value: checksum.value, size: part.size };
    throw new S3Error('InvalidRequest', `Part ${part.number} was uploaded without a ${algorithm.name}.`);
  });
  const checksum = await joinChecksums(algorithm, plan.type, pieces);
  const given = headers.get(algorithm.header);
  // Clients give a composite checksum with the number of parts or without.
  if (given === undefined || given === checksum.value || `${given}-${parts.length}` === checksum.value)
    return checksum;
  throw new S3Error('BadDigest', `The parts do not have the ${algorithm.name} that was given.`);
}
