import type {
  Attributes,
  BucketOptions,
  ChangeOptions,
  CompleteOptions,
  Data,
  GetOptions,
  GroupedListOptions,
  ListOptions,
  MaintenanceOptions,
  PartListOptions,
  PartOptions,
  PlainOptions,
  PutOptions,
  ReadOptions,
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
  stat(key: string, options?: Pick<VerifyOptions, 'verify'>): Promise<Stat>;
  /** In UTF-8 byte order. */
  list(options: GroupedListOptions): AsyncIterable<Stat | CommonPrefix>;
  list(options?: ListOptions): AsyncIterable<Stat>;
  /** Replaces all of `attributes`. The bytes, `computed`, `stamp` and `modified` stay, and no share moves. */
  setAttributes(key: string, attributes: Attributes, options?: ChangeOptions): Promise<Change>;
  delete(key: string, options?: ChangeOptions): Promise<{ deleted: boolean; repeated?: true }>;
  /** Gives an object another key, atomically, and replaces what had that key. No share moves. */
  rename(from: string, to: string, options?: RenameOptions): Promise<Change>;
  /** Needs no quorum. */
  status(): Promise<Status>;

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
  /** Those that the credential's prefix reaches into, by name. */
  listBuckets(): AsyncIterable<Bucket>;
  /** Replaces them all. A bucket that only has keys counts as created from then on. */
  setBucketAttributes(
    name: string,
    attributes: Attributes,
    options?: Omit<ChangeOptions, 'ifStamp'>,
  ): Promise<Change>;
  /** `CONFLICT` if it has a key. Its unfinished uploads are aborted. */
  deleteBucket(name: string, options?: PlainOptions): Promise<{ deleted: boolean }>;

  createVector(key: string, options: VectorOptions): Promise<Change>;
  /** Adds a contribution, without reading the sum. It counts once per `id`. */
  add(key: string, values: ArrayLike<number | bigint>, options?: ChangeOptions): Promise<Change>;
  /** Final: the vector takes no more contributions. */
  closeVector(key: string, options?: ChangeOptions): Promise<Stat & { repeated?: true }>;
  getVector(key: string, options?: VerifyOptions): Promise<VectorResult>;

  /** Rebuilds the shares that nodes know to be damaged or lost. */
  repair(options?: RepairOptions): Promise<RepairReport>;
  /** Verifies every share, checks them against each other, and marks the wrong ones for repair. */
  scrub(options?: MaintenanceOptions): Promise<ScrubReport>;
  /** Restores full secrecy at rest to the objects that were written with a node out. */
  refresh(options?: MaintenanceOptions): Promise<RefreshReport>;
  /** Raises the cluster to the newest format that this release knows. There is no way back. */
  upgrade(): Promise<UpgradeReport>;

  /** Closes the connections. Operations that are still running fail. */
  close(): Promise<void>;
}
