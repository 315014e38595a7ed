// Checks the arguments of the SDK's methods, before anything is sent.
import { isUint8Array } from 'node:util/types';
import { CodingError } from '@rdcds/coding';
import { MAX_WEIGHT } from '@rdcds/coding/weighted';
import {
  backupNameSchema,
  bucketSettingsSchema,
  compiled,
  contributorsSchema,
  countSchema,
  credentialNameSchema,
  describeIssue,
  formSchema,
  idSchema,
  isBucketName,
  keySchema,
  type Lock,
  listOf,
  MAX_PAGE_ENTRIES,
  MAX_PARTS,
  NULL_VERSION,
  partNumberSchema,
  prefixSchema,
  RdcdsError,
  type Retention,
  sizeSchema,
  termsSchema,
  timeSchema,
  withoutUndefined,
} from '@rdcds/protocol';
import * as z from 'zod';
import type { NewLockOptions, Time } from './history.js';

const callback = z.custom((value) => typeof value === 'function', 'must be a function').optional();
const transfer = {
  signal: z.instanceof(AbortSignal).optional(),
  onProgress: callback,
  window: z.int().min(1).max(16).optional(),
};
const plain = { ...transfer, secrecy: countSchema.optional(), id: idSchema.optional() };
const change = { ...plain, ifVersion: countSchema.optional(), ifStamp: countSchema.optional() };
/** `checkedAttributes` checks these two as it copies them. */
const attributes = z.unknown().optional();
const computed = attributes;
const pageSize = z.int().min(1).max(MAX_PAGE_ENTRIES).optional();
const list = { prefix: prefixSchema.optional(), after: prefixSchema.optional(), pageSize };
const group = z.int().min(1).optional();
const compact = z.boolean().optional();
const versionId = z
  .string()
  .regex(/^(null|[1-9]\d{0,13})$/, 'must be the id of a version: digits, or "null"');
const time = z.union(
  [z.date(), z.iso.datetime({ offset: true })],
  'must be a Date, or ISO 8601 text with a time zone',
);
const storedTime = time.refine(
  (given) => timeSchema.safeParse(timeOf(given)).success,
  'must be between the years 1970 and 9999',
);
const lock = z.strictObject({ mode: z.enum(['governance', 'compliance']), until: storedTime });
const newLock = { lock: lock.optional(), legalHold: z.boolean().optional() };
const onVersion = { ...change, versionId: versionId.optional() };
const verified = { ...transfer, verify: countSchema.optional(), versionId: versionId.optional() };
const read = { ...verified, offset: countSchema.optional(), length: countSchema.optional() };
const flag = z.boolean().optional();
const folder = {
  ...transfer,
  onEvent: callback,
  jobs: z.int().min(1).max(1024).optional(),
  exclude: z.array(z.string().regex(/^[^!]/, 'must not be empty, or start with "!"')).optional(),
  dryRun: flag,
  checksum: flag,
  delete: flag,
  allowEmpty: flag,
  all: flag,
};

// Strict, because a misspelt `ifVersion` or `secrecy` must not pass for an absent one.
const ARGUMENTS = {
  key: keySchema,
  prefix: prefixSchema,
  dir: z.string().regex(/^[^\0]+$/, 'must be the path of a folder'),
  offset: sizeSchema,
  name: keySchema.refine(isBucketName, 'must have 1 to 63 bytes, and no slash'),
  uploadId: z.string(),
  number: partNumberSchema,
  parts: listOf(z.object({ number: partNumberSchema, version: countSchema }), MAX_PARTS),
  none: z.strictObject({}),
  connect: z.strictObject(
    { onWrong: callback, onUnchecked: callback },
    {
      error: ({ code }) =>
        code === 'unrecognized_keys'
          ? 'only `onWrong` and `onUnchecked` go here. Settings such as `verify` are fields of the config'
          : undefined,
    },
  ),
  verified: z.strictObject(verified),
  plain: z.strictObject(plain),
  versionId,
  settings: bucketSettingsSchema.extend({ quotaBytes: countSchema.nullish() }),
  audit: z.strictObject({
    prefix: prefixSchema.optional(),
    since: time.optional(),
    by: credentialNameSchema.optional(),
    signal: transfer.signal,
  }),
  signal: z.strictObject({ signal: transfer.signal }),
  label: z.strictObject(onVersion),
  lock: z.strictObject({ ...onVersion, lock: lock.nullish(), legalHold: flag, bypassGovernance: flag }),
  versionList: z.strictObject({
    ...list,
    delimiter: prefixSchema.optional(),
    key: keySchema.optional(),
    afterVersionId: versionId.optional(),
  }),
  restore: z.strictObject({
    ...transfer,
    at: time,
    onEvent: callback,
    jobs: folder.jobs,
    exclude: folder.exclude,
    dryRun: flag,
  }),
  delete: z.strictObject({ ...onVersion, bypassGovernance: flag, ifType: z.literal('bytes').optional() }),
  put: z.strictObject({ ...change, ...newLock, attributes, computed, compact }),
  complete: z.strictObject({ ...change, ...newLock, attributes, computed }),
  upload: z.strictObject({
    ...plain,
    ...newLock,
    attributes,
    expiresAfterMs: z.number().positive().optional(),
  }),
  part: z.strictObject({ ...plain, computed, compact }),
  bucket: z.strictObject({ ...plain, attributes }),
  bucketChange: z.strictObject({ ...plain, ifVersion: countSchema.optional() }),
  change: z.strictObject(change),
  update: z.strictObject({ ...change, offset: sizeSchema.optional() }),
  rename: z.strictObject({ ...change, ifSourceVersion: countSchema.optional() }),
  copy: z.strictObject({
    ...change,
    ...verified,
    ...newLock,
    ifSourceVersion: countSchema.optional(),
    attributes,
    compact,
    onSource: callback,
    part: z
      .strictObject({
        uploadId: z.string(),
        number: partNumberSchema,
        offset: read.offset,
        length: read.length,
      })
      .optional(),
  }),
  push: z.strictObject({ ...folder, secrecy: countSchema.optional(), compact, emptyFolders: flag }),
  pull: z.strictObject({ ...folder, verify: countSchema.optional() }),
  read: z.strictObject(read),
  get: z.strictObject({ ...read, into: z.custom(isUint8Array, 'must be a Uint8Array').optional() }),
  list: z.strictObject({ ...list, delimiter: prefixSchema.optional() }),
  uploadList: z.strictObject({ ...list, afterUploadId: z.string().optional() }),
  partList: z.strictObject({
    uploadId: z.string().optional(),
    versionId: versionId.optional(),
    after: countSchema.max(2 ** 31).optional(),
    pageSize,
  }),
  vector: z.strictObject({
    ...change,
    length: z.number(),
    limit: z.number(),
    scale: z.number().optional(),
    maxContributions: z.number().optional(),
    minContributions: countSchema.optional(),
    contributors: contributorsSchema
      .refine((names) => names.length > 0, 'must name at least one credential')
      .refine((names) => new Set(names).size === names.length, 'must not name a credential twice')
      .optional(),
    maxWeight: z.int().min(1).max(MAX_WEIGHT).optional(),
    deadline: storedTime.optional(),
    form: formSchema.optional(),
  }),
  add: z.strictObject({
    ...change,
    weight: z.number().optional(),
    clip: z.number().positive().optional(),
    terms: termsSchema.optional(),
  }),
  maintenance: z.strictObject({ ...transfer, group, prefix: prefixSchema.optional() }),
  refresh: z
    .strictObject({ ...transfer, group, prefix: prefixSchema.optional(), all: flag })
    .refine(({ all, prefix }) => !all || !prefix, { path: ['prefix'], error: 'does not go with `all`' }),
  keep: z.strictObject({
    signal: transfer.signal,
    bytesPerSecond: z.number().positive().optional(),
    scrubEveryMs: z.number().positive().optional(),
    onEvent: callback,
  }),
  backup: backupNameSchema,
  backupOptions: z.strictObject({ signal: transfer.signal, onProgress: callback }),
  repair: z.strictObject({ ...transfer, group, node: z.int().min(1).optional() }),
};

const POSITIONAL = [
  'key',
  'prefix',
  'dir',
  'offset',
  'name',
  'uploadId',
  'number',
  'parts',
  'versionId',
  'settings',
  'backup',
];

type ArgumentKind = keyof typeof ARGUMENTS;

export function checkArguments(values: Partial<Record<ArgumentKind, unknown>>): void {
  for (const [kind, value] of Object.entries(values)) {
    const result = compiled<unknown>(ARGUMENTS[kind as ArgumentKind]).safeParse(value);
    if (result.success) continue;
    const subject = POSITIONAL.includes(kind) ? kind : 'options';
    throw invalidArgument(result.error, subject);
  }
}

export function invalidArgument(error: z.ZodError, subject: string): RdcdsError {
  const [issue] = error.issues;
  const argument = [subject, ...(issue?.path ?? [])].map(String).join('.');
  const limit =
    issue?.code === 'too_big' ? Number(issue.maximum) : issue?.code === 'custom' && issue.params?.limit;
  return new RdcdsError('INVALID_ARGUMENT', `Invalid ${describeIssue(error, subject)}.`, {
    details: { argument, ...(typeof limit === 'number' && { limit }) },
  });
}

/** Runs a check of the coding package, and reports what it refuses as a bad argument. */
export function asArgumentCheck<T>(subject: string, check: () => T): T {
  try {
    return check();
  } catch (error) {
    if (!(error instanceof CodingError)) throw error;
    throw new RdcdsError('INVALID_ARGUMENT', `Invalid ${subject}: ${error.message.replace(/\.$/, '')}.`);
  }
}

// These turn checked arguments into the protocol's forms.

export function timeOf(time: Time): number {
  return new Date(time).getTime();
}

export function versionIdFrom(versionId: string): number;
export function versionIdFrom(versionId: string | undefined): number | undefined;
export function versionIdFrom(versionId: string | undefined): number | undefined {
  return versionId === undefined ? undefined : versionId === 'null' ? NULL_VERSION : Number(versionId);
}

export function retentionFrom({ mode, until }: NonNullable<NewLockOptions['lock']>): Retention {
  return { mode, until: timeOf(until) };
}

export function lockFrom({ lock, legalHold }: NewLockOptions): Lock | undefined {
  if (!lock && !legalHold) return undefined;
  return withoutUndefined({ retention: lock && retentionFrom(lock), legalHold: legalHold || undefined });
}
