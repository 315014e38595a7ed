// Buckets, and the settings that they keep. Bucket `b` is the keys that start with `b/`.
import { isIPv4 } from 'node:net';
import type { Attributes, Bucket } from '@rdcds/client';
import { quote } from '@rdcds/protocol';
import { corsOf, parseCors, withCors } from '../model/cors.js';
import { timeOf } from '../model/metadata.js';
import { MAX_BUCKET_TAGS, parseTagging, renderTagging, tagsOf, withTags } from '../model/tags.js';
import { type Answer, NO_CONTENT } from '../wire/answer.js';
import { isStoreError, S3Error } from '../wire/errors.js';
import { countOf, encodeUri, isBucketName } from '../wire/request.js';
import { renderXml, XmlReader } from '../wire/xml.js';
import {
  type Call,
  ownerOf,
  readDocument,
  requireBucket,
  settled,
  takePage,
  unlessMissing,
  untilUncontested,
} from './call.js';
import { parseToken, tokenFor } from './listings.js';

const DEFAULT_REGION = 'us-east-1';
const REGION = /^[\w-]{1,64}$/;
const MAX_BUCKETS = 10_000;

export async function listBuckets(call: Call): Promise<Answer> {
  const { query } = call.request;
  const [prefix, region] = [query.get('prefix'), query.get('bucket-region')];
  const count = countOf(query, 'max-buckets') ?? Number.POSITIVE_INFINITY;
  if (query.has('max-buckets') && (count < 1 || count > MAX_BUCKETS)) {
    throw new S3Error('InvalidArgument', `max-buckets must be from 1 to ${MAX_BUCKETS}.`);
  }
  const after = Buffer.from(parseToken(query) ?? '');

  async function* wanted(): AsyncGenerator<Bucket> {
    for await (const bucket of call.store.listBuckets()) {
      const { name } = bucket;
      const isOnPage = name.startsWith(prefix ?? '') && after.compare(Buffer.from(name)) < 0;
      if (isOnPage && isBucketName(name) && (region === undefined || region === regionOf(bucket)))
        yield bucket;
    }
  }

  const { page, isTruncated } = await takePage(wanted(), count);
  const entries = page.map((bucket) => ({
    Name: bucket.name,
    CreationDate: timeOf(bucket.created),
    BucketRegion: regionOf(bucket),
  }));
  return {
    xml: renderXml('ListAllMyBucketsResult', {
      Owner: ownerOf(call),
      Buckets: { Bucket: entries },
      ContinuationToken: isTruncated ? tokenFor(page.at(-1)?.name) : undefined,
      Prefix: prefix,
    }),
  };
}

/** To create a bucket again succeeds and changes nothing, as in S3's first region. Tools do it before each upload. */
export async function createBucket(call: Call): Promise<Answer> {
  const { store, request, signal } = call;
  const attributes = parseConfiguration(await readDocument(call));
  const found = await unlessMissing(store.statBucket(request.bucket));
  if (!found) checkNewName(request.bucket);
  // One that only has keys is created too, so that it outlasts them, if this config may do that.
  if (!found?.version) {
    await settled((id) => store.createBucket(request.bucket, { attributes, signal, id })).catch(
      (error: unknown) => {
        const exists = isStoreError(error, 'CONFLICT') || (found && isStoreError(error, 'FORBIDDEN'));
        if (!exists) throw error;
      },
    );
  }
  return { headers: { Location: `/${encodeUri(request.bucket)}` } };
}

function checkNewName(name: string): void {
  if (/^[a-z\d][a-z\d.-]{1,61}[a-z\d]$/.test(name) && !/\.\.|\.-|-\./.test(name) && !isIPv4(name)) return;
  throw new S3Error(
    'InvalidBucketName',
    `${quote(name)} is not like a host's name: 3 to 63 small letters, digits, hyphens and dots.`,
  );
}

/** A region is only a label, which is kept because clients compare it with their own. */
function parseConfiguration(xml: Buffer): Attributes {
  if (xml.length === 0) return {};
  const configuration = XmlReader.parse(xml, 'CreateBucketConfiguration', ['LocationConstraint']);
  const region = configuration.optionalText('LocationConstraint');
  if (!region) return {};
  if (!REGION.test(region))
    throw new S3Error('InvalidLocationConstraint', `No region is named ${quote(region)}.`);
  return { region };
}

function regionOf({ attributes: { region = '' } }: Bucket): string {
  return REGION.test(region) ? region : DEFAULT_REGION;
}

export async function headBucket(call: Call): Promise<Answer> {
  return { headers: { 'x-amz-bucket-region': regionOf(await requireBucket(call)) } };
}

export async function getBucketLocation(call: Call): Promise<Answer> {
  const region = regionOf(await requireBucket(call));
  return { xml: renderXml('LocationConstraint', region === DEFAULT_REGION ? '' : region) };
}

export async function deleteBucket(call: Call): Promise<Answer> {
  const { store, request, signal } = call;
  await requireBucket(call);
  try {
    await settled((id) => store.deleteBucket(request.bucket, { signal, id }));
  } catch (error) {
    if (!isStoreError(error, 'CONFLICT')) throw error;
    const bare = await unlessMissing(store.stat(`${request.bucket}/`));
    const hint = bare
      ? ` One is ${quote(bare.key)} itself, which S3 cannot show. Remove it with \`rdcds rm\`.`
      : '';
    throw new S3Error('BucketNotEmpty', error.message + hint);
  }
  return NO_CONTENT;
}

export async function getBucketTagging(call: Call): Promise<Answer> {
  const tags = tagsOf((await requireBucket(call)).attributes);
  if (tags.size === 0) throw new S3Error('NoSuchTagSet', 'The bucket has no tags.');
  return { xml: renderTagging(tags) };
}

export async function putBucketTagging(call: Call): Promise<Answer> {
  const tags = parseTagging(await readDocument(call), MAX_BUCKET_TAGS);
  await editBucket(call, (attributes) => withTags(attributes, tags));
  return NO_CONTENT;
}

export async function deleteBucketTagging(call: Call): Promise<Answer> {
  await editBucket(call, (attributes) => withTags(attributes, new Map()));
  return NO_CONTENT;
}

export async function getBucketCors(call: Call): Promise<Answer> {
  const rules = corsOf((await requireBucket(call)).attributes);
  if (rules.length === 0) throw new S3Error('NoSuchCORSConfiguration', 'The bucket has no CORS rules.');
  return { xml: renderXml('CORSConfiguration', { CORSRule: rules }) };
}

export async function putBucketCors(call: Call): Promise<Answer> {
  const rules = parseCors(await readDocument(call));
  await editBucket(call, (attributes) => withCors(attributes, rules));
  return {};
}

export async function deleteBucketCors(call: Call): Promise<Answer> {
  await editBucket(call, (attributes) => withCors(attributes, []));
  return NO_CONTENT;
}

async function editBucket(call: Call, edit: (attributes: Attributes) => Attributes): Promise<void> {
  const { store, signal } = call;
  await untilUncontested(async () => {
    const { name, version, attributes } = await requireBucket(call);
    await settled((id) =>
      store.setBucketAttributes(name, edit(attributes), { ifVersion: version, signal, id }),
    );
  });
}
