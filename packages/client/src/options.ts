import { isUint8Array } from 'node:util/types';
import {
  compiled,
  countSchema,
  describeIssue,
  idSchema,
  isBucketName,
  keySchema,
  listOf,
  MAX_PAGE_ENTRIES,
  MAX_PARTS,
  partNumberSchema,
  prefixSchema,
  RdcdsError,
  sizeSchema,
} from '@rdcds/protocol';
import * as z from 'zod';

/** Bytes, text to store as UTF-8, or a Node or web stream of either. */
export type Data = Uint8Array | ArrayBuffer | string | AsyncIterable<Uint8Array | string>;

/** Names and values, both text, up to 32 KiB in all. They are sealed, so the nodes see only their rough size. */
export type Attributes = Record<string, string>;

/**
 * Attributes that are computed from the bytes, such as hashes. They last only until the bytes change. A function
 * is called after the last byte is sent and before the commit. If it throws, the call fails with that error, and
 * nothing changes.
 */
export type Computed = Attributes | (() => Attributes | Promise<Attributes>);

export interface Progress {
  /** Bytes of the object done so far. */
  bytes: number;
  /** Undefined for a stream of unknown length. */
  totalBytes: number | undefined;
}

/** A node, numbered from 1, that answered wrongly about a key. A sealing key has the empty one. */
export interface WrongAnswer {
  node: number;
  /** From the config. Each group numbers its own nodes, so only this tells them apart. */
  url: string;
  key: string;
}

export interface ConnectOptions {
  /** Hears of each node that a call catches, at once, and also if that call has no `cost` or then fails. */
  onWrong?: ((caught: WrongAnswer) => void) | undefined;
}

export interface TransferOptions {
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: Progress) => void) | undefined;
}

export interface ChangeOptions extends TransferOptions {
  /** Met exactly or refused. Default: the highest that the live nodes allow. */
  secrecy?: number | undefined;
  /** 0 means "only if absent". */
  ifVersion?: number | undefined;
  /** Only if the object's bytes are still those that had this `stamp`. */
  ifStamp?: number | undefined;
  /** A change repeated with the same id takes effect once. */
  id?: string | undefined;
}

export interface CompleteOptions extends ChangeOptions {
  attributes?: Attributes | undefined;
  computed?: Computed | undefined;
}

export interface PutOptions extends CompleteOptions {
  /** Hides the bytes under AES-256 in place of noise, which takes far less room. Default: the config's. */
  compact?: boolean | undefined;
}

/** For a change to an upload or a bucket, which takes no condition. */
export type PlainOptions = Omit<ChangeOptions, 'ifVersion' | 'ifStamp'>;

export interface UploadOptions extends PlainOptions {
  /** The object gets them when the upload is completed. */
  attributes?: Attributes | undefined;
  /** The nodes abort the upload once no part has come for this long. Default: a week. */
  expiresAfterMs?: number | undefined;
}

export interface PartOptions extends PlainOptions, Pick<PutOptions, 'computed' | 'compact'> {}

export interface BucketOptions extends PlainOptions {
  attributes?: Attributes | undefined;
}

export interface UpdateOptions extends ChangeOptions {
  offset?: number | undefined;
}

/** `ifVersion` and `id` are those of the new key, as for any change to it. */
export interface RenameOptions extends ChangeOptions {
  /** Only if the object to rename is at this version. */
  ifSourceVersion?: number | undefined;
}

export interface VerifyOptions extends TransferOptions {
  /** The result is never wrong if at most this many nodes answer wrongly. Default: the config's, or 0. */
  verify?: number | undefined;
}

export interface ReadOptions extends VerifyOptions {
  offset?: number | undefined;
  length?: number | undefined;
}

export interface GetOptions extends ReadOptions {
  /** Receives the bytes, in place of a new buffer. The result's `data` is then a view of its start. */
  into?: Uint8Array | undefined;
}

export interface ListOptions {
  prefix?: string | undefined;
  after?: string | undefined;
  /** How many entries to fetch at a time, from 1 to the default of 1,000. */
  pageSize?: number | undefined;
}

export interface GroupedListOptions extends ListOptions {
  /** Keys that have it after the prefix are listed as one `{ prefix }`, if that sorts after `after`. */
  delimiter: string | undefined;
}

export interface UploadListOptions extends ListOptions {
  /** Also lists the uploads to the key `after` that began later than this one. */
  afterUploadId?: string | undefined;
}

export interface PartListOptions {
  /** Default: the parts of the object. It has some only while its bytes are as an upload made them. */
  uploadId?: string | undefined;
  /** A part's number. */
  after?: number | undefined;
  pageSize?: number | undefined;
}

export interface VectorOptions extends ChangeOptions {
  length: number;
  /** The greatest magnitude of one contributed value. */
  limit: number;
  /** Steps per unit. Default 1. */
  scale?: number | undefined;
  /** Default 10,000. */
  maxContributions?: number | undefined;
  /** If set, the vector can be read only once it is closed, and closed only with this many. */
  minContributions?: number | undefined;
}

export interface MaintenanceProgress {
  /** Objects done so far, and their bytes. */
  objects: number;
  bytes: number;
  /** Undefined where it is not known in advance. */
  totalObjects: number | undefined;
}

export interface MaintenanceOptions {
  /** In a store of several groups, only this one. */
  group?: number | undefined;
  prefix?: string | undefined;
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: MaintenanceProgress) => void) | undefined;
}

export interface RepairOptions extends Omit<MaintenanceOptions, 'prefix'> {
  /** Numbered from 1. Default: every node. */
  node?: number | undefined;
}

const callback = z.custom((value) => typeof value === 'function', 'must be a function').optional();
const transfer = { signal: z.instanceof(AbortSignal).optional(), onProgress: callback };
const plain = { ...transfer, secrecy: countSchema.optional(), id: idSchema.optional() };
const change = { ...plain, ifVersion: countSchema.optional(), ifStamp: countSchema.optional() };
/** They are checked when they are copied. */
const attributes = z.unknown().optional();
const computed = attributes;
const pageSize = z.int().min(1).max(MAX_PAGE_ENTRIES).optional();
const list = { prefix: prefixSchema.optional(), after: prefixSchema.optional(), pageSize };
const group = z.int().min(1).optional();
const compact = z.boolean().optional();
const verified = { ...transfer, verify: countSchema.optional() };
const read = { ...verified, offset: countSchema.optional(), length: countSchema.optional() };

// Strict, because a misspelt `ifVersion` or `secrecy` must not pass for an absent one.
const ARGUMENTS = {
  key: keySchema,
  offset: sizeSchema,
  name: keySchema.refine(isBucketName, 'must have 1 to 63 bytes, and no slash'),
  uploadId: z.string(),
  number: partNumberSchema,
  parts: listOf(z.object({ number: partNumberSchema, version: countSchema }), MAX_PARTS),
  none: z.strictObject({}),
  connect: z.strictObject(
    { onWrong: callback },
    {
      error: ({ code }) =>
        code === 'unrecognized_keys'
          ? 'only `onWrong` goes here. Settings such as `verify` are fields of the config'
          : undefined,
    },
  ),
  // Release 0.1 passed over whatever it was given, such as a `signal`.
  stat: z.looseObject({ verify: countSchema.optional() }),
  verified: z.strictObject(verified),
  plain: z.strictObject(plain),
  put: z.strictObject({ ...change, attributes, computed, compact }),
  complete: z.strictObject({ ...change, attributes, computed }),
  upload: z.strictObject({ ...plain, attributes, expiresAfterMs: z.number().positive().optional() }),
  part: z.strictObject({ ...plain, computed, compact }),
  bucket: z.strictObject({ ...plain, attributes }),
  bucketChange: z.strictObject({ ...plain, ifVersion: countSchema.optional() }),
  change: z.strictObject(change),
  update: z.strictObject({ ...change, offset: sizeSchema.optional() }),
  rename: z.strictObject({ ...change, ifSourceVersion: countSchema.optional() }),
  read: z.strictObject(read),
  get: z.strictObject({ ...read, into: z.custom(isUint8Array, 'must be a Uint8Array').optional() }),
  list: z.strictObject({ ...list, delimiter: prefixSchema.optional() }),
  uploadList: z.strictObject({ ...list, afterUploadId: z.string().optional() }),
  partList: z.strictObject({
    uploadId: z.string().optional(),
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
  }),
  maintenance: z.strictObject({ ...transfer, group, prefix: prefixSchema.optional() }),
  repair: z.strictObject({ ...transfer, group, node: z.int().min(1).optional() }),
};

const POSITIONAL = ['key', 'offset', 'name', 'uploadId', 'number', 'parts'];

type ArgumentKind = keyof typeof ARGUMENTS;

export function checkArguments(values: Partial<Record<ArgumentKind, unknown>>): void {
  for (const [kind, value] of Object.entries(values)) {
    const result = compiled<unknown>(ARGUMENTS[kind as ArgumentKind]).safeParse(value);
    if (result.success) continue;
    const subject = POSITIONAL.includes(kind) ? kind : 'options';
    throw new RdcdsError('INVALID_ARGUMENT', `Invalid ${describeIssue(result.error, subject)}.`);
  }
}

/** For a call that took no options in release 0.1, where `keys.map(call)` passed it an index and did no harm. */
export function optionsOf<T extends object>(kind: 'connect' | 'stat', given: T): Partial<T> {
  const options = typeof given === 'object' && given !== null ? given : {};
  checkArguments({ [kind]: options });
  return options;
}
