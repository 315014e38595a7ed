import { isUint8Array } from 'node:util/types';
import {
  compiled,
  countSchema,
  describeIssue,
  idSchema,
  keySchema,
  prefixSchema,
  RdcdsError,
  sizeSchema,
} from '@rdcds/protocol';
import { z } from 'zod';

/** Bytes, text to store as UTF-8, or a Node or web stream of either. */
export type Data = Uint8Array | ArrayBuffer | string | AsyncIterable<Uint8Array | string>;

export interface Progress {
  /** Bytes of the object done so far. */
  bytes: number;
  /** Undefined for a stream of unknown length. */
  totalBytes: number | undefined;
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
  /** A change repeated with the same id takes effect once. */
  id?: string | undefined;
}

export interface UpdateOptions extends ChangeOptions {
  offset?: number | undefined;
}

/** `ifVersion` and `id` are those of the new key, as for any change to it. */
export interface RenameOptions extends ChangeOptions {
  /** Only if the object to rename is at this version. */
  ifSourceVersion?: number | undefined;
}

export interface ReadOptions extends TransferOptions {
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
  prefix?: string | undefined;
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: MaintenanceProgress) => void) | undefined;
}

export interface RepairOptions extends Omit<MaintenanceOptions, 'prefix'> {
  /** Numbered from 1. Default: every node. */
  node?: number | undefined;
}

const transfer = {
  signal: z.instanceof(AbortSignal).optional(),
  onProgress: z.custom((value) => typeof value === 'function', 'must be a function').optional(),
};
const change = {
  ...transfer,
  secrecy: countSchema.optional(),
  ifVersion: countSchema.optional(),
  id: idSchema.optional(),
};
const read = { ...transfer, offset: countSchema.optional(), length: countSchema.optional() };

// Strict, because a misspelt `ifVersion` or `secrecy` must not pass for an absent one.
const ARGUMENTS = {
  key: keySchema,
  offset: sizeSchema,
  transfer: z.strictObject(transfer),
  change: z.strictObject(change),
  update: z.strictObject({ ...change, offset: sizeSchema.optional() }),
  rename: z.strictObject({ ...change, ifSourceVersion: countSchema.optional() }),
  read: z.strictObject(read),
  get: z.strictObject({ ...read, into: z.custom(isUint8Array, 'must be a Uint8Array').optional() }),
  list: z.strictObject({ prefix: prefixSchema.optional(), after: prefixSchema.optional() }),
  vector: z.strictObject({
    ...change,
    length: z.number(),
    limit: z.number(),
    scale: z.number().optional(),
    maxContributions: z.number().optional(),
    minContributions: countSchema.optional(),
  }),
  maintenance: z.strictObject({ ...transfer, prefix: prefixSchema.optional() }),
  repair: z.strictObject({ ...transfer, node: z.int().min(1).optional() }),
};

type ArgumentKind = keyof typeof ARGUMENTS;

export function checkArguments(values: Partial<Record<ArgumentKind, unknown>>): void {
  for (const [kind, value] of Object.entries(values)) {
    const result = compiled<unknown>(ARGUMENTS[kind as ArgumentKind]).safeParse(value);
    if (result.success) continue;
    const subject = kind === 'key' || kind === 'offset' ? kind : 'options';
    throw new RdcdsError('INVALID_ARGUMENT', `Invalid ${describeIssue(result.error, subject)}.`);
  }
}
