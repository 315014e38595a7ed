// S3's lifecycle rules, which are the store's expiry rules under other names.
import { randomUUID } from 'node:crypto';
import type { ExpiryRule, Stat } from '@rdcds/client';
import {
  DAY_MS,
  expiryTimeOf,
  MAX_EXPIRY_RULES,
  MAX_OBJECT_BYTES,
  MAX_SPAN_MS,
  MIB,
  quote,
  ruleCovers,
} from '@rdcds/protocol';
import * as z from 'zod';
import type { AnswerHeaders } from '../wire/answer.js';
import { notOffered, S3Error } from '../wire/errors.js';
import { encodeUri } from '../wire/request.js';
import type { XmlFields } from '../wire/xml.js';
import { INTEGER, repeated, TIME } from '../wire/xml-parser.js';
import { MAX_OBJECT_TAGS, parseTagSet, TAG, tagsOf } from './tags.js';

const MAX_ID_LENGTH = 255;
const MAX_NEWER_VERSIONS = 100;

const text = z.string().optional();
const CRITERIA = {
  Prefix: text,
  ObjectSizeGreaterThan: INTEGER.optional(),
  ObjectSizeLessThan: INTEGER.optional(),
};
const FILTER = z
  .object({ ...CRITERIA, Tag: z.array(TAG), And: z.object({ ...CRITERIA, Tag: z.array(TAG) }).optional() })
  .refine(({ Tag, ...others }) => Tag.length + countGiven(others) <= 1, 'needs And around several criteria');
const EXPIRATION = z
  .object({
    Days: INTEGER.optional(),
    Date: TIME.optional(),
    ExpiredObjectDeleteMarker: z.stringbool().optional(),
  })
  .refine(
    ({ ExpiredObjectDeleteMarker, ...times }) =>
      countGiven(times) + Number(ExpiredObjectDeleteMarker === true) <= 1,
    'takes only one of Days, Date and ExpiredObjectDeleteMarker',
  );
const TRANSITIONS = z.array(
  z.object({
    Date: text,
    Days: text,
    NoncurrentDays: text,
    NewerNoncurrentVersions: text,
    StorageClass: text,
  }),
);
const RULE = z
  .object({
    ID: text,
    Status: z.enum(['Enabled', 'Disabled']),
    Prefix: text,
    Filter: FILTER.optional(),
    Expiration: EXPIRATION.optional(),
    NoncurrentVersionExpiration: z
      .object({ NoncurrentDays: INTEGER, NewerNoncurrentVersions: INTEGER.optional() })
      .optional(),
    AbortIncompleteMultipartUpload: z.object({ DaysAfterInitiation: INTEGER }).optional(),
    Transition: TRANSITIONS,
    NoncurrentVersionTransition: TRANSITIONS,
  })
  .refine(({ Prefix, Filter }) => countGiven({ Prefix, Filter }) === 1, 'needs either Filter or Prefix');

export const LIFECYCLE_CONFIGURATION = {
  root: 'LifecycleConfiguration',
  content: z.object({ Rule: repeated(RULE, MAX_EXPIRY_RULES) }),
  maxBytes: MIB,
};

type Rule = z.infer<typeof RULE>;

function countGiven(fields: object): number {
  return Object.values(fields).filter((value) => value !== undefined).length;
}

export function parseRules(given: readonly Rule[]): ExpiryRule[] {
  const rules = given.map(parseRule);
  if (new Set(rules.map(({ id }) => id)).size < rules.length) throw invalid('Two rules have the same ID.');
  return rules;
}

function parseRule(rule: Rule): ExpiryRule {
  if (rule.Transition.length + rule.NoncurrentVersionTransition.length > 0)
    throw notOffered('transitions between storage classes');
  const id = rule.ID || randomUUID();
  if (id.length > MAX_ID_LENGTH) throw invalid(`A rule's ID has at most ${MAX_ID_LENGTH} characters.`);
  const [filter, actions] = [parseFilter(rule), parseActions(rule)];
  const refuse = (problem: string): never => {
    throw new S3Error('InvalidRequest', `The rule ${quote(id)} ${problem}.`);
  };
  if (countGiven(actions) === 0) refuse('has no action');
  const { prefix: _, ...ofObjects } = filter;
  if (countGiven(ofObjects) > 0 && (actions.removeMarkers || actions.abortUploadsAfterMs))
    refuse('cannot choose delete markers or uploads by tag or size');
  const flags = {
    disabled: rule.Status === 'Disabled' || undefined,
    hasBarePrefix: !rule.Filter || undefined,
  };
  return { id, ...flags, ...filter, ...actions };
}

function parseFilter({ Prefix, Filter }: Rule): ExpiryRule {
  if (!Filter) return { prefix: Prefix };
  const criteria = Filter.And ?? Filter;
  const tags = [...parseTagSet(criteria, MAX_OBJECT_TAGS)];
  const largerThan = within('ObjectSizeGreaterThan', criteria.ObjectSizeGreaterThan, 0, MAX_OBJECT_BYTES);
  const least = (largerThan ?? 0) + 1;
  const smallerThan = within('ObjectSizeLessThan', criteria.ObjectSizeLessThan, least, MAX_OBJECT_BYTES);
  return { prefix: criteria.Prefix, largerThan, smallerThan, tags: tags.length > 0 ? tags : undefined };
}

function parseActions(rule: Rule): ExpiryRule {
  const { Expiration, NoncurrentVersionExpiration: noncurrent, AbortIncompleteMultipartUpload: abort } = rule;
  const expireAt = Expiration?.Date?.getTime();
  if (expireAt !== undefined && (expireAt < 0 || expireAt % DAY_MS !== 0))
    throw invalid('Date must be at midnight UTC, in 1970 or later.');
  return {
    expireAfterMs: spanOf('Days', Expiration?.Days),
    expireAt,
    removeMarkers: Expiration?.ExpiredObjectDeleteMarker,
    keepVersionsMs: spanOf('NoncurrentDays', noncurrent?.NoncurrentDays),
    keepNewer: within('NewerNoncurrentVersions', noncurrent?.NewerNoncurrentVersions, 1, MAX_NEWER_VERSIONS),
    abortUploadsAfterMs: spanOf('DaysAfterInitiation', abort?.DaysAfterInitiation),
  };
}

function spanOf(name: string, days: number | undefined): number | undefined {
  const checked = within(name, days, 1, MAX_SPAN_MS / DAY_MS);
  return checked && checked * DAY_MS;
}

function within(name: string, value: number | undefined, min: number, max: number): number | undefined {
  if (value === undefined || (value >= min && value <= max)) return value;
  throw invalid(`${name} must be from ${min} to ${max}, but is ${value}.`);
}

function invalid(message: string): S3Error {
  return new S3Error('InvalidArgument', message);
}

export function describeRule(rule: ExpiryRule): XmlFields {
  // The SDK can set a span that is no whole number of days.
  const daysOf = (spanMs: number | undefined): number | undefined => spanMs && Math.ceil(spanMs / DAY_MS);
  const ifAny = (fields: XmlFields): XmlFields | undefined => (countGiven(fields) > 0 ? fields : undefined);
  return {
    ID: rule.id,
    ...describeFilter(rule),
    Status: rule.disabled ? 'Disabled' : 'Enabled',
    Expiration: ifAny({
      Date: rule.expireAt === undefined ? undefined : new Date(rule.expireAt).toISOString(),
      Days: daysOf(rule.expireAfterMs),
      ExpiredObjectDeleteMarker: rule.removeMarkers,
    }),
    NoncurrentVersionExpiration: ifAny({
      NoncurrentDays: daysOf(rule.keepVersionsMs),
      NewerNoncurrentVersions: rule.keepNewer,
    }),
    AbortIncompleteMultipartUpload: ifAny({ DaysAfterInitiation: daysOf(rule.abortUploadsAfterMs) }),
  };
}

function describeFilter({
  prefix,
  largerThan,
  smallerThan,
  tags = [],
  hasBarePrefix,
}: ExpiryRule): XmlFields {
  const others = countGiven({ largerThan, smallerThan }) + tags.length;
  if (hasBarePrefix && others === 0) return { Prefix: prefix ?? '' };
  const criteria = {
    Prefix: prefix,
    Tag: tags.map(([Key, Value]) => ({ Key, Value })),
    ObjectSizeGreaterThan: largerThan,
    ObjectSizeLessThan: smallerThan,
  };
  return { Filter: others + countGiven({ prefix }) > 1 ? { And: criteria } : criteria };
}

/** Says which rule is the first to delete a key's current object, and when. One without a time has just been made. */
export function expirationHeader(
  rules: readonly ExpiryRule[] | undefined,
  { key, size, attributes, modified }: Pick<Stat, 'key' | 'size' | 'attributes'> & { modified?: string },
): AnswerHeaders | undefined {
  if (!rules) return undefined;
  const [tags, modifiedMs] = [tagsOf(attributes), modified ? Date.parse(modified) : Date.now()];
  const [first] = rules
    .filter((rule) => ruleCovers(rule, key, size))
    .filter((rule) => (rule.tags ?? []).every(([name, value]) => tags.get(name) === value))
    .map((rule) => ({ id: rule.id ?? '', time: expiryTimeOf(rule, modifiedMs) }))
    .filter(({ time }) => Number.isFinite(time))
    .sort((a, b) => a.time - b.time);
  if (!first) return undefined;
  // The round trip replaces half of a surrogate pair, which the SDK could have stored and no URI can hold.
  const id = encodeUri(Buffer.from(first.id).toString());
  return { 'x-amz-expiration': `expiry-date="${new Date(first.time).toUTCString()}", rule-id="${id}"` };
}
