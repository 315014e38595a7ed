import type {
  ChangeOptions,
  Data,
  GetOptions,
  ListOptions,
  MaintenanceOptions,
  ReadOptions,
  RenameOptions,
  RepairOptions,
  TransferOptions,
  UpdateOptions,
  VectorOptions,
} from './options.js';
import type {
  Change,
  ReadResult,
  RefreshReport,
  RepairReport,
  ScrubReport,
  Stat,
  Status,
  StreamResult,
  UpgradeReport,
  VectorResult,
} from './results.js';

/** A cluster, as one client sees it. Its methods may be called concurrently. */
export interface Store {
  /** Creates or replaces an object. */
  put(key: string, data: Data, options?: ChangeOptions): Promise<Change>;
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
  stat(key: string): Promise<Stat>;
  /** In UTF-8 byte order. */
  list(options?: ListOptions): AsyncIterable<Stat>;
  delete(key: string, options?: ChangeOptions): Promise<{ deleted: boolean; repeated?: true }>;
  /** Gives an object another key, atomically, and replaces what had that key. No share moves. */
  rename(from: string, to: string, options?: RenameOptions): Promise<Change>;
  /** Needs no quorum. */
  status(): Promise<Status>;

  createVector(key: string, options: VectorOptions): Promise<Change>;
  /** Adds a contribution, without reading the sum. It counts once per `id`. */
  add(key: string, values: ArrayLike<number | bigint>, options?: ChangeOptions): Promise<Change>;
  /** Final: the vector takes no more contributions. */
  closeVector(key: string, options?: ChangeOptions): Promise<Stat & { repeated?: true }>;
  getVector(key: string, options?: TransferOptions): Promise<VectorResult>;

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
