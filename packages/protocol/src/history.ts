// Versions, locks and expiry rules. They follow S3's, and the catalog enforces them.
import * as z from 'zod';
import { MAX_VERSION } from './limits.js';
import { countSchema, listOf, prefixSchema, sizeSchema } from './validation.js';

export const DAY_MS = 24 * 3600 * 1000;
export const MAX_SPAN_MS = 100 * 366 * DAY_MS;
export const MAX_EXPIRY_RULES = 100;
/** A refresh rewrites every record that names its content, so their number must be bounded. */
export const MAX_RECORDS_PER_CONTENT = 1000;
/** In a call or a receipt, this id stands for the key's null version. */
export const NULL_VERSION = 0;

/** Milliseconds since 1970, up to the year 9999. */
export const timeSchema = countSchema.max(253_402_300_799_999);
export const spanSchema = z.int().min(1).max(MAX_SPAN_MS, 'must be at most 100 years');
const lockModeSchema = z.enum(['governance', 'compliance']);

/** A record's place among the versions of its key. An object that was stored before versioning began has none. */
export const historySchema = z.strictObject({
  /** The version of the commit that made it. A key's versions are ordered by this. */
  id: z
    .int()
    .min(1)
    .max(MAX_VERSION - 1),
  /** It was made while versioning was off or suspended. Users call it `null`, and the next such version replaces it. */
  isNull: z.literal(true).optional(),
  /** It records a delete, and has no bytes. */
  isMarker: z.literal(true).optional(),
});

/** Governance yields to an admin who says so. Compliance yields to nobody. */
export const retentionSchema = z.strictObject({ mode: lockModeSchema, until: timeSchema });

/** While either holds, the version cannot be deleted or altered. */
export const lockSchema = z.strictObject({
  retention: retentionSchema.optional(),
  legalHold: z.literal(true).optional(),
});

/** Which version a change made or removed. */
export const receiptHistorySchema = z.strictObject({
  id: countSchema,
  isMarker: z.literal(true).optional(),
  /** The delete marker hides nothing, since the key had no object. */
  wasAbsent: z.literal(true).optional(),
});

const text = (maxLength: number): z.ZodString => z.string().max(maxLength);

export const expiryRuleSchema = z.strictObject({
  id: text(255).optional(),
  disabled: z.boolean().optional(),
  /** These four choose the objects. The prefix is of the key after the bucket's name and slash. */
  prefix: prefixSchema.optional(),
  largerThan: sizeSchema.optional(),
  smallerThan: sizeSchema.optional(),
  /** Nodes cannot see an object's tags, so the keeper applies the rules that have these. */
  tags: listOf(z.tuple([text(128), text(256)]), 10).optional(),
  /** An object is deleted this long after its last change, or from this time on. */
  expireAfterMs: spanSchema.optional(),
  expireAt: timeSchema.optional(),
  /** A version is removed this long after a newer one replaced it, but the newest `keepNewer` of them stay. */
  keepVersionsMs: spanSchema.optional(),
  keepNewer: z.int().min(1).max(100).optional(),
  /** A delete marker is removed once it is the key's only version. `expireAfterMs` and `expireAt` do that too. */
  removeMarkers: z.boolean().optional(),
  abortUploadsAfterMs: spanSchema.optional(),
  /** The rule came through S3 with its prefix outside a filter, and is given back in that form. */
  hasBarePrefix: z.boolean().optional(),
});

export const bucketSettingsSchema = z.strictObject({
  versioning: z.enum(['on', 'suspended']).optional(),
  /** Present if versions may be locked. With a `mode`, each new version is locked for `forMs`. */
  lock: z
    .strictObject({ mode: lockModeSchema.optional(), forMs: spanSchema.optional() })
    .refine(
      ({ mode, forMs }) => (mode === undefined) === (forMs === undefined),
      'needs both `mode` and `forMs`, or neither',
    )
    .optional(),
  rules: listOf(expiryRuleSchema, MAX_EXPIRY_RULES).optional(),
  /** The most bytes of objects, earlier versions and unfinished uploads that the bucket may hold in one group. */
  quotaBytes: countSchema.optional(),
});

export type History = z.infer<typeof historySchema>;
export type Retention = z.infer<typeof retentionSchema>;
export type Lock = z.infer<typeof lockSchema>;
export type ReceiptHistory = z.infer<typeof receiptHistorySchema>;
export type ExpiryRule = z.infer<typeof expiryRuleSchema>;
export type BucketSettings = z.infer<typeof bucketSettingsSchema>;

/** A version's id as users see it. */
export function showVersionId(id: number): string {
  return id === NULL_VERSION ? 'null' : String(id);
}

/** The bucket's name and its slash, or the empty string for a key that is in no bucket. */
export function bucketKeyOf(key: string): string {
  return key.slice(0, key.indexOf('/') + 1);
}

/** The keys of a bucket, given as its name and a slash. */
export function rangeOfBucket(bucketKey: string): { from: string; until: string } {
  // The digit zero is the character after the slash.
  return { from: bucketKey, until: `${bucketKey.slice(0, -1)}0` };
}

/** Whether the rule is in force for an object of this key and size, if its tags are left aside. */
export function ruleCovers(rule: ExpiryRule, key: string, size: number): boolean {
  const { disabled, prefix = '', largerThan = -1, smallerThan = Number.POSITIVE_INFINITY } = rule;
  return (
    !disabled && key.startsWith(prefix, bucketKeyOf(key).length) && size > largerThan && size < smallerThan
  );
}

/** When a span that began at `since` ends, or never if there is none. As in S3, whole days end at the next midnight, UTC. */
export function endOfSpan(since: number, spanMs: number | undefined): number {
  if (spanMs === undefined) return Number.POSITIVE_INFINITY;
  return spanMs % DAY_MS === 0 ? Math.ceil((since + spanMs) / DAY_MS) * DAY_MS : since + spanMs;
}

/** When the rule deletes an object that was last changed at `modified`, or Infinity if it never does. */
export function expiryTimeOf({ expireAfterMs, expireAt }: ExpiryRule, modified: number): number {
  return Math.min(endOfSpan(modified, expireAfterMs), expireAt ?? Number.POSITIVE_INFINITY);
}

/** In a walk over a key's versions from the newest: what came before this one. */
export interface NewerVersions {
  /** When the next newer version was made, and so when this one was replaced. */
  modified: number;
  /** How many versions have been passed, other than the latest. */
  earlier: number;
}

/** When the rule removes a current object, an earlier version, or a delete marker that is its key's latest version. */
export function dueTimeOf(
  rule: ExpiryRule,
  { slot, modified, history }: { slot?: unknown; modified: number; history?: History | undefined },
  newer: NewerVersions | undefined,
): number {
  const never = Number.POSITIVE_INFINITY;
  if (!slot) return expiryTimeOf(rule, modified);
  if (newer)
    return newer.earlier >= (rule.keepNewer ?? 0) ? endOfSpan(newer.modified, rule.keepVersionsMs) : never;
  if (!history?.isMarker) return never;
  return rule.removeMarkers ? modified : expiryTimeOf(rule, modified);
}

/** The lock's retention, unless its time is up. */
export function retentionAt(lock: Lock | undefined, time: number): Retention | undefined {
  return lock?.retention && lock.retention.until > time ? lock.retention : undefined;
}
