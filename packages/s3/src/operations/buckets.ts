// Buckets, and the settings that they keep. Bucket `b` is the keys that start with `b/`.

import { isIPv4 } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import type { Attributes, Bucket } from '@rdcds/client';
import { hasCode, quote, unlessNotFound } from '@rdcds/protocol';
import * as z from 'zod';
import { CORS_CONFIGURATION, corsOf, withCors } from '../model/cors.js';
import { xmlTimeOf } from '../model/metadata.js';
import {
  MAX_BUCKET_TAGS,
  parseTagSet,
  renderTagging,
  TAG_SET,
  TAGGING,
  tagsOf,
  withTags,
} from '../model/tags.js';
import { type Answer, NO_CONTENT } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import { countOf, encodeUri, type Fields, isBucketName } from '../wire/request.js';
import { renderXml, xmlSafeName } from '../wire/xml.js';
import { required } from '../wire/xml-parser.js';
import { forgetBucket } from './bucket-checks.js';
import {
  type Call,
  ownerOf,
  pageSizeFor,
  readDocument,
  repeatIfUnknown,
  requireBucket,
  retryOnConflict,
  takePage,
} from './call.js';
import { parseToken, tokenFor } from './listings.js';

const DEFAULT_REGION = 'us-east-1';
const REGION = /^[\w-]{1,64}$/;
const MAX_BUCKETS = 10_000;
const CONFIGURATION = {
  root: 'CreateBucketConfiguration',
  content: z.object({ LocationConstraint: z.string().optional(), Tags: TAG_SET.optional() }),
};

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
    CreationDate: xmlTimeOf(bucket.created),
    BucketRegion: regionOf(bucket),
  }));
  return {
    xml: renderXml('ListAllMyBucketsResult', {
      Owner: ownerOf(call),
      Buckets: { Bucket: entries },
      ContinuationToken: isTruncated ? tokenFor(page.at(-1)?.name) : undefined,
      Prefix: prefix && xmlSafeName(prefix),
    }),
  };
}

/** Creating a bucket that exists succeeds and changes nothing, as in us-east-1. Tools do it before each upload. */
export async function createBucket(call: Call): Promise<Answer> {
  const { store, request, signal } = call;
  const attributes = await readConfiguration(call);
  const found = await unlessNotFound(store.statBucket(request.bucket));
  if (!found) checkNewName(request.bucket);
  if (asksLocks(request.headers)) await createWithLocks(call, found, attributes);
  // A bucket that exists only through its keys is at version 0. Create it if the role allows, so that it outlasts them.
  else if (!found?.version) {
    await repeatIfUnknown((id) => store.createBucket(request.bucket, { attributes, signal, id })).catch(
      (error: unknown) => {
        const exists = hasCode(error, 'CONFLICT') || (found && hasCode(error, 'FORBIDDEN'));
        if (!exists) throw error;
      },
    );
  }
  await checkTagged(call, attributes);
  return { headers: { Location: `/${encodeUri(request.bucket)}` } };
}

function asksLocks(headers: Fields): boolean {
  const name = 'x-amz-bucket-object-lock-enabled';
  const value = headers.get(name)?.toLowerCase() || 'false';
  if (value === 'true' || value === 'false') return value === 'true';
  throw new S3Error('InvalidArgument', `${name} must be true or false.`);
}

/** The settings come first, and create the bucket. So if they are refused, no bucket is left without its locks. */
async function createWithLocks(call: Call, found: Bucket | undefined, attributes: Attributes): Promise<void> {
  if (found?.settings?.lock) return;
  if (found) {
    throw new S3Error(
      'BucketAlreadyOwnedByYou',
      'The bucket exists, without object lock. PutObjectLockConfiguration turns that on.',
    );
  }
  await call.store.setBucketSettings(call.request.bucket, { lock: {} }, { signal: call.signal });
  if (Object.keys(attributes).length > 0) await editBucket(call, (others) => ({ ...others, ...attributes }));
}

/** An existing bucket keeps its tags, so a request with other tags must not appear to succeed. */
async function checkTagged(call: Call, wanted: Attributes): Promise<void> {
  const tags = tagsOf(wanted);
  if (tags.size === 0 || isDeepStrictEqual(tags, tagsOf((await requireBucket(call)).attributes))) return;
  throw new S3Error(
    'BucketAlreadyOwnedByYou',
    'The bucket exists, with other tags. PutBucketTagging sets them.',
  );
}

function checkNewName(name: string): void {
  if (/^[a-z\d][a-z\d.-]{1,61}[a-z\d]$/.test(name) && !/\.\.|\.-|-\./.test(name) && !isIPv4(name)) return;
  throw new S3Error(
    'InvalidBucketName',
    `${quote(name)} is not like a host's name: 3 to 63 small letters, digits, hyphens and dots.`,
  );
}

/** A region is only a label, which is kept because clients compare it with their own. */
async function readConfiguration(call: Call): Promise<Attributes> {
  const { LocationConstraint: region, Tags = { Tag: [] } } = (await readDocument(call, CONFIGURATION)) ?? {};
  if (region && !REGION.test(region))
    throw new S3Error('InvalidLocationConstraint', `No region is named ${quote(region)}.`);
  return withTags(region ? { region } : {}, parseTagSet(Tags, MAX_BUCKET_TAGS));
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
    await repeatIfUnknown((id) => store.deleteBucket(request.bucket, { signal, id }));
  } catch (error) {
    if (!hasCode(error, 'CONFLICT')) throw error;
    throw new S3Error('BucketNotEmpty', error.message + (await hiddenKeyHint(call)));
  }
  forgetBucket(call);
  return NO_CONTENT;
}

/** A bucket that looks empty through S3 may still have keys. */
async function hiddenKeyHint({ store, request }: Call): Promise<string> {
  const prefix = `${request.bucket}/`;
  const [first] = (await takePage(store.list({ prefix, pageSize: pageSizeFor(1) }), 1)).page;
  if (!first || (first.key !== prefix && first.type === 'bytes')) return '';
  const name = first.key === prefix ? `${quote(first.key)} itself` : `the vector ${quote(first.key)}`;
  return ` One is ${name}, which S3 cannot show. Remove it with \`rdcds rm\`.`;
}

export async function getBucketTagging(call: Call): Promise<Answer> {
  const tags = tagsOf((await requireBucket(call)).attributes);
  if (tags.size === 0) throw new S3Error('NoSuchTagSet', 'The bucket has no tags.');
  return { xml: renderTagging(tags) };
}

export async function putBucketTagging(call: Call): Promise<Answer> {
  const tags = parseTagSet(required(await readDocument(call, TAGGING)).TagSet, MAX_BUCKET_TAGS);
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
  const rules = required(await readDocument(call, CORS_CONFIGURATION)).CORSRule;
  await editBucket(call, (attributes) => withCors(attributes, rules));
  return {};
}

export async function deleteBucketCors(call: Call): Promise<Answer> {
  await editBucket(call, (attributes) => withCors(attributes, []));
  return NO_CONTENT;
}

async function editBucket(call: Call, edit: (attributes: Attributes) => Attributes): Promise<void> {
  const { store, signal } = call;
  await retryOnConflict(async () => {
    const { name, version, attributes } = await requireBucket(call);
    await repeatIfUnknown((id) =>
      store.setBucketAttributes(name, edit(attributes), { ifVersion: version, signal, id }),
    );
  });
}
