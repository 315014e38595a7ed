import type { Readable } from 'node:stream';
import type { ShapeParameters } from '@rdcds/coding';
import type { Role } from '@rdcds/protocol';
import type { BucketSettings, LockMode } from './history.js';
import type { Attributes } from './options.js';
import type { KeeperStatus, NodeOfGroup } from './upkeep.js';

export interface Cost {
  /** Share bytes really sent or received. */
  bytes: number;
  /** How many of those each node moved, by its number. A node that moved none may be missing. */
  bytesByNode: Record<number, number>;
  /** The least that the scheme allows for the same stripes, nodes, secrecy and checks (the paper's Theorem 1). */
  optimalBytes: number;
  /** The nodes left out, numbered from 1. */
  dropouts: number[];
  /** Those of them that were up, and were left out of some segments for being slow. */
  slow: number[];
  /** The nodes that a verified read caught answering wrongly, numbered from 1. */
  wrong: number[];
}

export interface Change {
  key: string;
  version: number;
  size: number;
  /** The lowest secrecy that this call sent. */
  secrecy: number;
  /** An earlier call with this `id` had made the change, so this one did nothing. */
  repeated: boolean;
  cost: Cost;
  /** Under versioning: the version that it made or changed. */
  versionId?: string;
}

export interface Deletion {
  /** There was such an object or version. */
  deleted: boolean;
  repeated?: true;
  /** Under versioning: the delete marker that it made, or the version that it removed. */
  versionId?: string;
  deleteMarker?: true;
}

export interface ReadResult {
  data: Uint8Array;
  version: number;
  versionId?: string;
  /** Of the whole object. */
  size: number;
  /** Whether spare nodes checked every byte, so that one node's lie would have shown. */
  verified: boolean;
  cost: Cost;
}

export interface StreamResult {
  stream: Readable;
  version: number;
  versionId?: string;
  /** Of the whole object. */
  size: number;
  /** False until every byte has been checked, so ask once the stream has ended. */
  readonly verified: boolean;
  /** So far: final once the stream has ended. */
  readonly cost: Cost;
  /** The object as it was at `version`. */
  stat(): Promise<Stat>;
}

export interface VectorResult {
  /** The sum. In a weighted vector, each contribution is in it times its weight. */
  values: Float64Array;
  contributions: number;
  /** These two are as in `Stat`. */
  contributors?: string[];
  form?: string;
  /** For a weighted vector: the sum of the weights, and `values` over that. With no contribution, the mean is all NaN. */
  weight?: number;
  mean?: Float64Array;
  version: number;
  verified: boolean;
  cost: Cost;
}

export interface Stat {
  key: string;
  type: 'bytes' | 'vector';
  size: number;
  version: number;
  secrecy: number;
  /** Its bytes, or those of some part, are hidden by a mask in place of noise. */
  compact: boolean;
  /** ISO 8601, by the clock of the node that took the change. */
  modified: string;
  /** The credential that stored it, or last changed or renamed it. Absent if that was before format 3. */
  writtenBy?: string;
  /** The version at which its bytes last changed. A rename, a refresh or new attributes leave it as it is. */
  stamp: number;
  attributes: Attributes;
  /** Empty once the bytes have changed. */
  computed: Attributes;
  /** Why its attributes cannot be opened, if they cannot. They are then given as empty. */
  problem?: string;
  /** For an object that was uploaded in parts, until its bytes change: how many parts it has, and the upload's id. */
  parts?: number;
  uploadId?: string;
  /** If it was stored under versioning. */
  versionId?: string;
  /** `until` is in ISO 8601, and may be past. */
  lock?: { mode: LockMode; until: string };
  legalHold?: true;
  /** This field and those below it are for vectors only. */
  length?: number;
  contributions?: number;
  limit?: number;
  scale?: number;
  maxContributions?: number;
  minContributions?: number;
  /** If it has a minimum: how many contributions count toward it. It can be closed once the two are equal. */
  counted?: number;
  closed?: boolean;
  maxWeight?: number;
  /** In ISO 8601. */
  deadline?: string;
  /** The credentials that have added since format 3, sorted. A listing leaves out this field and those below. */
  contributors?: string[];
  /** If it names its contributors: all of them, and those that have not added. */
  named?: string[];
  missing?: string[];
  form?: string;
}

/** Stands in a listing for all the keys that start with it. */
export interface CommonPrefix {
  prefix: string;
}

/** An upload in parts that is neither completed nor aborted. */
export interface Upload {
  key: string;
  uploadId: string;
  /** ISO 8601. */
  started: string;
  attributes: Attributes;
  /** As in `Stat`. */
  problem?: string;
}

export interface Part {
  /** From 1 to 10,000. In a completed object they have no gaps. */
  number: number;
  /** Tells this part from any other that was sent under the same number. */
  version: number;
  size: number;
  /** ISO 8601. */
  modified: string;
  /** Where it starts in the object, once that is completed. */
  offset?: number;
  computed: Attributes;
}

/** The keys that start with `name` and a slash. */
export interface Bucket {
  name: string;
  /** 0 if it was never created, and exists because it has a key. */
  version: number;
  /** ISO 8601. For one that was never created, when its first key was modified. */
  created: string;
  attributes: Attributes;
  /** From `statBucket`, if it has any. */
  settings?: BucketSettings;
  /** As in `Stat`. */
  problem?: string;
}

/** A credential, as the nodes know it. */
export interface Identity {
  name: string;
  role: Role;
  /** It covers the keys that start with one of these. If there are none, it covers every key. */
  prefixes: string[];
}

export interface NodeReport {
  /** Numbered from 1. */
  node: number;
  url: string;
  up: boolean;
  constrained: boolean;
  /** Null while the node is down, like `damaged`. */
  usedBytes: number | null;
  /** Null also where there is no quota. */
  quotaBytes: number | null;
  /** It counts as out for changes until space is freed. */
  full: boolean;
  /** Objects whose share on this node needs repair. */
  damaged: number | null;
  /** If there are any: damaged shares of open sums, which can be repaired only once those are closed. */
  waiting?: number;
  /** It lost or restored its disk, and is still finding out what it lacks. */
  recovering: boolean;
  /** It is a full member, as its `/ready` says. */
  ready: boolean;
  /** It is much slower than the others, so reads and compact puts leave it out where they can. */
  slow?: true;
  /** Why it is down, or not ready. */
  problem?: string;
  /** Null while the node is down, like the next two. */
  release: string | null;
  /** The format of its data. */
  format: number | null;
  /** The newest format that its release knows. */
  knownFormat: number | null;
}

export interface Status {
  shape: ShapeParameters;
  /** Every object can be read. A node with damaged shares counts as out, here and in `maxVerify`. */
  readable: boolean;
  /** A change that names no secrecy can be made: `maxSecrecy` reaches `minSecrecy`. */
  writable: boolean;
  /** Null if no update is possible. */
  maxSecrecy: number | null;
  /** The highest `verify` at which every object can be read now. Null unless `readable`. */
  maxVerify: number | null;
  /** What this client's config accepts when a change names no secrecy. */
  minSecrecy: number;
  /** Numbered from 1. */
  leader: number | null;
  /** Null if no node answered, like `objects` and `belowFullSecrecy`. */
  format: number | null;
  objects: number | null;
  /** Earlier versions and delete markers, if any were ever kept. */
  versions?: number;
  /** The nodes' clocks have jumped by over a day, so no lock ends and nothing expires until `acceptTime`. In ISO 8601. */
  clockJump?: { from: string; to: string };
  /** Objects and versions that `refresh` would bring back to full secrecy. */
  belowFullSecrecy: number | null;
  /** Absent if no node answered, and before format 3. */
  keeper?: KeeperStatus;
  nodes: NodeReport[];
  /** In a store of groups, each one that the config has. The fields above are then the first's. */
  groups?: GroupStatus[];
}

export interface GroupStatus extends Omit<Status, 'groups'> {
  /** Numbered from 1, in the order of joining. Null if no group that answered knows it. */
  group: number | null;
  cluster: string;
  /** The keys that it owns, from `from` on and before `until`, which is null for the end. Null while it is down. */
  ranges: { from: string; until: string | null }[] | null;
  /** The ranges of unfinished moves into this group. Their copies cannot be read yet, but count in `objects`. */
  arriving: { from: string; until: string | null }[];
}

/** In a store of several groups a report is their sum, and `groups` tells whose nodes it names. */
export interface ByGroup<Report> {
  groups?: (Omit<Report, 'groups'> & { group: number })[];
}

/** Set in a report's entry that is about one of the store's own records. For a sealing key, `key` is empty. */
export type SystemObject = 'sealing' | 'bucket' | 'upload';

/** An object that a repair, scrub or refresh had to leave as it was. */
export interface Failure {
  key: string;
  system?: SystemObject;
  /** If it is about an earlier version. */
  versionId?: string;
  node?: number;
  group?: number;
  message: string;
}

export interface RepairReport extends ByGroup<RepairReport> {
  /** Shares rebuilt. */
  repaired: number;
  /** Share bytes sent to the repaired nodes. */
  bytes: number;
  failed: Failure[];
  /** If there are any: the shares that it had to leave until their sums are closed. */
  waiting?: { key: string; node: number; group?: number }[];
  /** Nodes that were down, or not yet sure of their damage. */
  unreachable: number[];
}

export interface ScrubReport extends ByGroup<ScrubReport> {
  checked: number;
  /** Open vectors with a minimum, which no node serves, so that they could not be checked. */
  sealed: number;
  /** Shares now marked for `repair`. */
  damaged: {
    key: string;
    system?: SystemObject;
    versionId?: string;
    node: number;
    group?: number;
    cause: 'checksum' | 'disagrees';
  }[];
  /** Objects whose shares disagree with too little redundancy to say which is wrong. Such an earlier version is in `failed`. */
  inconsistent: string[];
  failed: Failure[];
  /** Nodes whose shares were not all checked. */
  unreachable: number[];
}

export interface RefreshReport extends ByGroup<RefreshReport> {
  checked: number;
  refreshed: number;
  /** What it skipped, because a compliance lock allows no change to the shares. */
  locked?: Pick<Failure, 'key' | 'system' | 'versionId'>[];
  /** With `all`: the nodes that may still hold old shares, as for a long download, and the backups that do. */
  unfreed?: NodeOfGroup[];
  backups?: (NodeOfGroup & { name: string; path: string })[];
  failed: Failure[];
}

export interface UpgradeReport extends ByGroup<UpgradeReport> {
  /** The cluster's format now. */
  format: number;
  /** False if it was at that format already. */
  upgraded: boolean;
}
