// A bucket's lifecycle rules. The nodes apply them, and let only an admin change them.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ExpiryRule, Store } from '@rdcds/client';
import { describeRule, LIFECYCLE_CONFIGURATION, parseRules } from '../model/lifecycle.js';
import { type Answer, NO_CONTENT } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import { renderXml } from '../wire/xml.js';
import { required } from '../wire/xml-parser.js';
import { type Call, readDocument, requireBucket } from './call.js';

const REMEMBER_MS = 10_000;
const MAX_REMEMBERED = 1000;
/** The bucket's record may be in a group that is down, while the object's group is up. */
const MAX_WAIT_MS = 1000;

type Rules = readonly ExpiryRule[] | undefined;

/** For each client, by the name of the bucket. */
const remembered = new WeakMap<Store, Map<string, { rules: Promise<Rules>; untilMs: number }>>();

export async function getBucketLifecycle(call: Call): Promise<Answer> {
  const { rules } = (await requireBucket(call)).settings ?? {};
  if (!rules) throw new S3Error('NoSuchLifecycleConfiguration', 'The bucket has no lifecycle rules.');
  return { xml: renderXml(LIFECYCLE_CONFIGURATION.root, { Rule: rules.map(describeRule) }) };
}

export async function putBucketLifecycle(call: Call): Promise<Answer> {
  const rules = parseRules(required(await readDocument(call, LIFECYCLE_CONFIGURATION)).Rule);
  await requireBucket(call);
  await setRules(call, rules);
  return {};
}

export async function deleteBucketLifecycle(call: Call): Promise<Answer> {
  if ((await requireBucket(call)).settings?.rules) await setRules(call, []);
  return NO_CONTENT;
}

async function setRules({ store, request: { bucket }, signal }: Call, rules: ExpiryRule[]): Promise<void> {
  await store.setBucketSettings(bucket, { rules }, { signal });
  remembered.get(store)?.delete(bucket);
}

/**
 * The bucket's rules as they were a few seconds ago at most, or none if they cannot be read now. They serve only for the
 * header x-amz-expiration, which is not worth a second look-up in every read, nor a failure.
 */
export function recentRules({ store, request: { bucket } }: Call): Promise<Rules> {
  const buckets = remembered.get(store) ?? new Map();
  const [known, nowMs] = [buckets.get(bucket), performance.now()];
  if (known && nowMs < known.untilMs) return known.rules;
  const read = store.statBucket(bucket).then(
    ({ settings }) => settings?.rules,
    () => undefined,
  );
  const rules = Promise.race([read, sleep(MAX_WAIT_MS, undefined, { ref: false })]);
  if (buckets.size >= MAX_REMEMBERED) buckets.clear();
  remembered.set(store, buckets.set(bucket, { rules, untilMs: nowMs + REMEMBER_MS }));
  return rules;
}
