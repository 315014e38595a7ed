// Uploads in parts. All of an upload is in the store, so any gateway can go on with it. A completion names the
// very parts that it checked, and so fails if one of them is replaced meanwhile.
import { createHash } from 'node:crypto';
import type { Attributes, Part, Stat, Upload } from '@rdcds/client';
import { MAX_PARTS, MIB, quote } from '@rdcds/protocol';
import { classOf, hasCompactClass, withClass } from '../model/classes.js';
import {
  attributesOf,
  bareEtag,
  checksumElement,
  checksumElements,
  checksumOf,
  computedOf,
  etagOf,
  timeOf,
} from '../model/metadata.js';
import { requireLength } from '../payload/body.js';
import {
  ALGORITHMS,
  type Algorithm,
  algorithmNamed,
  type Checksum,
  type ChecksumType,
  joinChecksums,
} from '../payload/checksums.js';
import { claimedAlgorithm, claimsOf, type Digests } from '../payload/digests.js';
import { type Answer, NO_CONTENT } from '../wire/answer.js';
import { isStoreError, S3Error } from '../wire/errors.js';
import { countOf, encodePath, type Fields } from '../wire/request.js';
import { malformed, renderXml, XmlReader } from '../wire/xml.js';
import {
  type Call,
  checkNewKey,
  makesCompact,
  ownerOf,
  pageSizeFor,
  pathOf,
  readDocument,
  requireBucket,
  settled,
  takePage,
  unlessMissing,
} from './call.js';
import { pageCountOf } from './listings.js';
import { partNumberOf } from './reads.js';
import { type Content, conditionally, digestHeaders, storeBytes } from './writes.js';

const MIN_PART_BYTES = 5 * MIB;
const MAX_COMPLETION_BYTES = 4 * MIB;
/** These two headers are kept among an upload's attributes, and do not pass to its object. */
const ALGORITHM = 'x-amz-checksum-algorithm';
const TYPE = 'x-amz-checksum-type';

/** How the object's checksum is to be made. */
interface ChecksumPlan {
  algorithm: Algorithm;
  type: ChecksumType;
}

/** A part as a completion names it. */
interface NamedPart {
  number: number;
  etag: string;
  checksums: Checksum[];
}

export async function createMultipartUpload(call: Call): Promise<Answer> {
  const { store, request, signal, uploadExpiryMs: expiresAfterMs } = call;
  const { bucket, key, headers } = request;
  checkNewKey(key);
  const plan = parsePlan(headers.get(ALGORITHM), headers.get(TYPE));
  const planned: Attributes = plan ? { [ALGORITHM]: plan.algorithm.name, [TYPE]: plan.type } : {};
  const attributes = withClass({ ...attributesOf(headers), ...planned }, makesCompact(call));
  await requireBucket(call);
  const { uploadId } = await settled((id) =>
    store.createUpload(pathOf(request), { attributes, expiresAfterMs, signal, id }),
  );
  return {
    headers: planned,
    xml: renderXml('InitiateMultipartUploadResult', { Bucket: bucket, Key: key, UploadId: uploadId }),
  };
}

function parsePlan(name: string | undefined, type: string | undefined): ChecksumPlan | undefined {
  const algorithm = algorithmNamed(name);
  if (!algorithm) {
    if (type === undefined) return undefined;
    throw new S3Error('InvalidRequest', `${TYPE} needs ${ALGORITHM}.`);
  }
  const possible: ChecksumType[] = algorithm.name === 'CRC64NVME' ? [] : ['COMPOSITE'];
  if (algorithm.polynomial) possible.push('FULL_OBJECT');
  const chosen = possible.find((one) => type === undefined || one === type.toUpperCase());
  if (!chosen)
    throw new S3Error('InvalidRequest', `The type of a ${algorithm.name} must be ${possible.join(' or ')}.`);
  return { algorithm, type: chosen };
}

function planOf({ attributes }: Upload): ChecksumPlan | undefined {
  return parsePlan(attributes[ALGORITHM], attributes[TYPE]);
}

/** Runs `work` on the request's upload, which may end at any moment. */
async function withUpload<T>(call: Call, work: (upload: Upload) => Promise<T>): Promise<T> {
  const { store, request } = call;
  try {
    return await work(await store.statUpload(pathOf(request), request.query.get('uploadId') ?? ''));
  } catch (error) {
    if (!isStoreError(error, 'NOT_FOUND')) throw error;
    await requireBucket(call);
    throw new S3Error('NoSuchUpload', 'The key has no such upload. It may be completed, aborted or expired.');
  }
}

export async function uploadPart(call: Call): Promise<Answer> {
  const { headers } = call.request;
  requireLength(headers);
  return { headers: digestHeaders(await storePart(call, { body: call.body, claims: claimsOf(headers) })) };
}

export async function storePart(call: Call, { body, claims }: Content): Promise<Digests> {
  const number = partNumberOf(call.request.query);
  if (number === undefined) throw new S3Error('InvalidArgument', 'A part needs a partNumber.');
  return withUpload(call, (upload) => {
    const algorithm = planOf(upload)?.algorithm ?? claims.algorithm;
    if (claims.algorithm && claims.algorithm !== algorithm) {
      throw new S3Error(
        'InvalidRequest',
        `The upload takes a ${algorithm?.name}, and not a ${claims.algorithm.name}.`,
      );
    }
    // The upload's class, whatever this gateway's default is.
    const compact = hasCompactClass(upload);
    return storeBytes(call, { body, claims: { ...claims, algorithm } }, (data, options) =>
      call.store.putPart(upload.key, upload.uploadId, number, data, { ...options, compact }),
    );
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
        Key: key,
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
          LastModified: timeOf(part.modified),
          ETag: etagOf(part),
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
    settled((id) => store.abortUpload(key, uploadId, { signal, id })),
  );
  return NO_CONTENT;
}

export async function completeMultipartUpload(call: Call): Promise<Answer> {
  const { bucket, key } = call.request;
  // Here a checksum among the headers is that of the object.
  const named = parseCompletion(
    await readDocument(call, { maxBytes: MAX_COMPLETION_BYTES, hasOwnChecksum: false }),
  );
  const etag = joinEtags(named);
  let checksum: Checksum | undefined;
  try {
    checksum = await withUpload(call, (upload) => complete(call, upload, named, etag));
  } catch (error) {
    const made = error instanceof S3Error && error.status < 500 && (await madeByUpload(call, etag));
    if (!made) throw error;
    checksum = checksumOf(made);
  }
  return {
    xml: renderXml('CompleteMultipartUploadResult', {
      Location: call.bucketUrl + encodePath(key),
      Bucket: bucket,
      Key: key,
      ETag: `"${etag}"`,
      ...checksumElements(checksum),
    }),
  };
}

/** A client that missed the answer to a completion asks again, perhaps while the first is still under way. */
async function madeByUpload({ store, request }: Call, etag: string): Promise<Stat | undefined> {
  const stat = await unlessMissing(store.stat(pathOf(request)));
  return stat && stat.uploadId === request.query.get('uploadId') && bareEtag(etagOf(stat)) === etag
    ? stat
    : undefined;
}

async function complete(
  call: Call,
  upload: Upload,
  named: NamedPart[],
  etag: string,
): Promise<Checksum | undefined> {
  const { store, request, signal } = call;
  const { key, uploadId } = upload;
  const stored = new Map<number, Part>();
  for await (const part of store.listParts(key, { uploadId })) stored.set(part.number, part);
  const parts = named.map((part) => matchPart(part, stored.get(part.number)));
  checkSizes(parts, request.headers);
  const checksum = await checksumOfWhole(parts, planOf(upload), request.headers);
  const { [ALGORITHM]: _algorithm, [TYPE]: _type, ...attributes } = upload.attributes;
  const options = { attributes, computed: computedOf(etag, checksum), signal };
  const chosen = parts.map(({ number, version }) => ({ number, version }));
  try {
    await conditionally(call, (guard) =>
      settled((id) => store.completeUpload(key, uploadId, chosen, { ...options, ...guard, id })),
    );
  } catch (error) {
    throw isStoreError(error, 'INVALID_ARGUMENT') ? new S3Error('InvalidPart', error.message) : error;
  }
  return checksum;
}

function parseCompletion(xml: Buffer): NamedPart[] {
  const named = XmlReader.parse(xml, 'CompleteMultipartUpload', ['Part'])
    .all('Part', ['PartNumber', 'ETag', ...ALGORITHMS.map(({ element }) => element)])
    .map((part) => {
      const number = part.text('PartNumber').trim();
      if (!/^\d{1,9}$/.test(number)) throw malformed('a PartNumber is no number');
      const checksums = ALGORITHMS.flatMap((algorithm) => {
        const value = part.optionalText(algorithm.element);
        return value ? [{ algorithm, value }] : [];
      });
      return { number: Number(number), etag: bareEtag(part.text('ETag')), checksums };
    });
  if (named.length === 0) throw malformed('it names no part');
  if (named.some(({ number }, index) => number <= (named[index - 1]?.number ?? -1))) {
    throw new S3Error('InvalidPartOrder', 'The parts must be named in ascending order, each once.');
  }
  return named;
}

function matchPart({ number, etag, checksums }: NamedPart, part: Part | undefined): Part {
  if (!part) throw new S3Error('InvalidPart', `Part ${number} has not been uploaded.`);
  if (etag !== bareEtag(etagOf(part)))
    throw new S3Error('InvalidPart', `The ETag of part ${number} is not ${quote(etag)}.`);
  const wrong = checksums.find(({ algorithm, value }) => part.computed[algorithm.header] !== value);
  if (wrong)
    throw new S3Error(
      'InvalidPart',
      `The ${wrong.algorithm.name} of part ${number} is not ${quote(wrong.value)}.`,
    );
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

/** The MD5 of the parts' MD5s, and their number. */
function joinEtags(named: readonly NamedPart[]): string {
  const hash = createHash('md5');
  for (const { etag } of named) hash.update(/^[\da-f]{32}$/.test(etag) ? Buffer.from(etag, 'hex') : etag);
  return `${hash.digest('hex')}-${named.length}`;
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
