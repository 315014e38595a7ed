import type { CopyOptions } from './copy.js';
import type { BulkReport, PullOptions, PushOptions } from './folders.js';
import type {
  LockOptions,
  RestoreOptions,
  SettingsChange,
  Version,
  VersionListOptions,
  VersionOptions,
} from './history.js';
import type {
  AddOptions,
  Attributes,
  BucketOptions,
  ChangeOptions,
  CompleteOptions,
  Data,
  DeleteOptions,
  GetOptions,
  GroupedListOptions,
  ListOptions,
  MaintenanceOptions,
  PartListOptions,
  PartOptions,
  PlainOptions,
  PutOptions,
  ReadOptions,
  RefreshOptions,
  RenameOptions,
  RepairOptions,
  UpdateOptions,
  UploadListOptions,
  UploadOptions,
  VectorOptions,
  VerifyOptions,
} from './options.js';
import type {
  Bucket,
  Change,
  CommonPrefix,
  Deletion,
  Identity,
  Part,
  ReadResult,
  RefreshReport,
  RepairReport,
  ScrubReport,
  Stat,
  Status,
  StreamResult,
  UpgradeReport,
  Upload,
  VectorResult,
} from './results.js';
import type { AuditOptions, TrailEntry } from './trail.js';
import type { BackupOptions, BackupReport, BackupsReport, KeepOptions } from './upkeep.js';

/** A cluster, as one client sees it. Its methods may be called concurrently. */
export interface Store {
  /** Creates or replaces an object. */
  put(key: string, data: Data, options?: PutOptions): Promise<Change>;
  /** Overwrites bytes. It may extend the object, but not start past its end. */
  write(key: string, offset: number, data: Data, options?: ChangeOptions): Promise<Change>;
  /** Adds bytes at the end, and creates a missing key. */
  append(key: string, data: Data, options?: ChangeOptions): Promise<Change>;
  /** XORs an increment into the object, within its size, without reading it. */
  update(key: string, increment: Data, options?: UpdateOptions): Promise<Change>;
  /** A range is cut off at the end. One that starts past the end is refused. */
  get(key: string, options?: GetOptions): Promise<ReadResult>;
  /** Streams one version, whatever happens to the key meanwhile. Read the stream, or destroy it. */
  getStream(key: string, options?: ReadOptions): Promise<StreamResult>;
  stat(key: string, options?: VerifyOptions): Promise<Stat>;
  /** In UTF-8 byte order. */
  list(options: GroupedListOptions): AsyncIterable<Stat | CommonPrefix>;
  list(options?: ListOptions): AsyncIterable<Stat>;
  /**
   * Replaces all of `attributes`. The bytes, `computed` and `stamp` stay, and no share moves. Under versioning this makes
   * a new version, unless an admin names one to change.
   */
  setAttributes(
    key: string,
    attributes: Attributes,
    options?: ChangeOptions & VersionOptions,
  ): Promise<Change>;
  delete(key: string, options?: DeleteOptions): Promise<Deletion>;
  /** Gives an object another key, atomically, and replaces what had that key. No share moves. */
  rename(from: string, to: string, options?: RenameOptions): Promise<Change>;
  /** Reads one version of an object and stores it under `to`, with its attributes and class. */
  copy(from: string, to: string, options?: CopyOptions): Promise<Change>;
  /** Stores the new and changed files of a folder. The file `a/b` becomes the key `prefix + 'a/b'`. */
  push(dir: string, prefix: string, options?: PushOptions): Promise<BulkReport>;
  /** Fetches the new and changed objects under a prefix into a folder, which is made if need be. */
  pull(prefix: string, dir: string, options?: PullOptions): Promise<BulkReport>;
  /** Needs no quorum. */
  status(): Promise<Status>;
  /** The credential of this client's config. Needs no quorum. */
  whoami(): Promise<Identity>;
  /** Who changed or read which key, oldest first. It takes the admin role, and shows only the credential's prefixes. */
  audit(options?: AuditOptions): AsyncIterable<TrailEntry>;

  /** Begins an upload in parts, which any client can continue. The key is untouched until it is completed. */
  createUpload(key: string, options?: UploadOptions): Promise<Pick<Upload, 'key' | 'uploadId'>>;
  /** `NOT_FOUND` once the upload is completed, aborted or expired, as for all calls that name it. */
  statUpload(key: string, uploadId: string): Promise<Upload>;
  /** By key, and then by age. */
  listUploads(options?: UploadListOptions): AsyncIterable<Upload>;
  /** Adds a part, or replaces the one of that number. The result has the part's `version` and `size`. */
  putPart(key: string, uploadId: string, number: number, data: Data, options?: PartOptions): Promise<Change>;
  /** By number. For an object, `CONFLICT` if it is replaced meanwhile. */
  listParts(key: string, options?: PartListOptions): AsyncIterable<Part>;
  /**
   * Makes the object of these parts, in ascending order, and frees the others. No share moves. A part that is
   * missing or has another version is `INVALID_ARGUMENT`. A completion that is refused leaves the upload whole.
   */
  completeUpload(
    key: string,
    uploadId: string,
    parts: readonly Pick<Part, 'number' | 'version'>[],
    options?: CompleteOptions,
  ): Promise<Change>;
  abortUpload(key: string, uploadId: string, options?: PlainOptions): Promise<void>;

  /** `CONFLICT` if it was created before. A name has 1 to 63 bytes, and no slash. */
  createBucket(name: string, options?: BucketOptions): Promise<Change>;
  /** A bucket exists if it was created or has a key. */
  statBucket(name: string): Promise<Bucket>;
  /** Lists the buckets that the credential's prefix reaches into, in order of name. */
  listBuckets(): AsyncIterable<Bucket>;
  /** Replaces them all. A bucket that only has keys counts as created from then on. */
  setBucketAttributes(
    name: string,
    attributes: Attributes,
    options?: Omit<ChangeOptions, 'ifStamp'>,
  ): Promise<Change>;
  /** `CONFLICT` if it has a key. Its unfinished uploads are aborted. */
  deleteBucket(name: string, options?: PlainOptions): Promise<{ deleted: boolean }>;

  /** Changes the settings that are named, and creates the bucket if need be. It takes the admin role. */
  setBucketSettings(
    name: string,
    settings: SettingsChange,
    options?: Pick<PlainOptions, 'signal'>,
  ): Promise<Bucket>;
  /** By key, and each key's versions newest first. An object that was stored without versioning is its key's version `null`. */
  listVersions(
    options: VersionListOptions & { delimiter: string | undefined },
  ): AsyncIterable<Version | CommonPrefix>;
  listVersions(options?: VersionListOptions): AsyncIterable<Version>;
  /** Puts a version back, as a new version. No share moves. */
  restoreVersion(key: string, versionId: string, options?: ChangeOptions): Promise<Change>;
  /** Makes every key under a prefix as it was at a time, by new versions and delete markers. It destroys nothing. */
  restore(prefix: string, options: RestoreOptions): Promise<BulkReport>;
  setLock(key: string, options: LockOptions): Promise<Change>;
  /** Lets locks end and objects expire again, after the `clockJump` that `status` shows. */
  acceptTime(): Promise<{ accepted: boolean }>;

  createVector(key: string, options: VectorOptions): Promise<Change>;
  /** Adds a contribution, without reading the sum. It counts once per `id`, or per contributor if the vector names them. */
  add(key: string, values: ArrayLike<number | bigint>, options?: AddOptions): Promise<Change>;
  /** Final: the vector takes no more contributions. */
  closeVector(key: string, options?: ChangeOptions): Promise<Stat & { repeated?: true }>;
  getVector(key: string, options?: VerifyOptions): Promise<VectorResult>;

  /** Rebuilds the shares that nodes know to be damaged or lost. */
  repair(options?: RepairOptions): Promise<RepairReport>;
  /** Verifies every share, checks them against each other, and marks the wrong ones for repair. */
  scrub(options?: MaintenanceOptions): Promise<ScrubReport>;
  /** Restores full secrecy at rest to the objects that are below it. It changes no `version`. */
  refresh(options?: RefreshOptions): Promise<RefreshReport>;
  /** Repairs, refreshes, scrubs and applies the expiry rules that need tags, as each falls due, until it is stopped. */
  keep(options?: KeepOptions): Promise<void>;
  /** Has each node write its own copy of one moment, while the cluster serves. */
  backup(name: string, options?: BackupOptions): Promise<BackupReport>;
  listBackups(): Promise<BackupsReport>;
  /** Resolves to the backups that are left. */
  deleteBackup(name: string): Promise<BackupsReport>;
  /** Raises the cluster to the newest format that this release knows. There is no way back. */
  upgrade(): Promise<UpgradeReport>;

  /** Closes the connections. Operations that are still running fail. */
  close(): Promise<void>;
}
