// The arguments of the SDK's methods. `arguments.ts` checks them.
import type { NewLockOptions, Time, VersionOptions } from './history.js';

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

/** A node, numbered from 1, that answered wrongly about a key. For a sealing key, `key` is empty. */
export interface WrongAnswer {
  node: number;
  /** From the config. Each group numbers its own nodes, so only this tells them apart. */
  url: string;
  key: string;
}

export interface ConnectOptions {
  /** Called as soon as a node is caught answering wrongly, even by a call that has no `cost` or that then fails. */
  onWrong?: ((caught: WrongAnswer) => void) | undefined;
  /** Called when a read that names no level goes unchecked, because too many nodes are out. */
  onUnchecked?: ((read: { key: string }) => void) | undefined;
}

export interface TransferOptions {
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: Progress) => void) | undefined;
  /** How many segments of about 1 MiB the call has under way at once. Fewer take less memory. Default: 8, or across sites the most, 16. */
  window?: number | undefined;
}

export interface ChangeOptions extends TransferOptions {
  /** How many nodes together must learn nothing of the data. It is met exactly, or the call fails. Default: the highest that the live nodes allow. */
  secrecy?: number | undefined;
  /** Only if the object is at this version. 0 means "only if absent". */
  ifVersion?: number | undefined;
  /** Only if the object's bytes are still those that had this `stamp`. */
  ifStamp?: number | undefined;
  /** A change repeated with the same id takes effect once. */
  id?: string | undefined;
}

export interface CompleteOptions extends ChangeOptions, NewLockOptions {
  attributes?: Attributes | undefined;
  computed?: Computed | undefined;
}

export interface PutOptions extends CompleteOptions {
  /** Hides the bytes under AES-256 in place of noise, which takes far less room. Default: the config's. */
  compact?: boolean | undefined;
}

/** For a change to an upload or a bucket, which takes no condition. */
export type PlainOptions = Omit<ChangeOptions, 'ifVersion' | 'ifStamp'>;

export interface UploadOptions extends PlainOptions, NewLockOptions {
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

/** With a `versionId`, the version is removed for good, which takes the admin role. */
export interface DeleteOptions extends ChangeOptions, VersionOptions {
  bypassGovernance?: boolean | undefined;
  /** Refuses to delete a vector. */
  ifType?: 'bytes' | undefined;
}

export interface VerifyOptions extends TransferOptions, VersionOptions {
  /** The result is never wrong if at most this many nodes answer wrongly. Default: the config's, or else 1 if the live nodes allow it. */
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

export interface PartListOptions extends VersionOptions {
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
  /** Default: the number of `contributors`, or else 10,000. */
  maxContributions?: number | undefined;
  /** If set, the vector can be read only once it is closed, and closed only with this many. With `contributors`, default 2. */
  minContributions?: number | undefined;
  /** The names of the only credentials that may add. Each adds once. */
  contributors?: readonly string[] | undefined;
  /** If set, each contribution carries a weight of up to this, and the result has their weighted mean. */
  maxWeight?: number | undefined;
  /** The vector then closes if it has its minimum, and is otherwise deleted unread. */
  deadline?: Time | undefined;
  /** Printable ASCII that tells contributors how the values are arranged. The nodes see it. */
  form?: string | undefined;
}

/** What a contributor demands of a vector. Only one that names its contributors can meet these. */
export interface Terms {
  /** The sum must be unreadable until this many other contributors are in it. */
  minOthers?: number | undefined;
  /** Every contributor that the vector names, this one too, must be in this list. */
  among?: readonly string[] | undefined;
}

export interface AddOptions extends ChangeOptions {
  /** A whole number from 1 to the vector's `maxWeight`. It is as hidden as the values. */
  weight?: number | undefined;
  /** The values are first scaled down, if need be, to this Euclidean norm. */
  clip?: number | undefined;
  terms?: Terms | undefined;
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

export interface RefreshOptions extends MaintenanceOptions {
  /** Refreshes everything, so that all earlier shares become useless. It takes the admin role, and no prefix. */
  all?: boolean | undefined;
}

export interface RepairOptions extends Omit<MaintenanceOptions, 'prefix'> {
  /** Numbered from 1. Default: every node. */
  node?: number | undefined;
}
