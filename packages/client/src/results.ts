import type { Readable } from 'node:stream';
import type { ShapeParameters } from '@rdcds/coding';
import type { Attributes } from './options.js';

export interface Cost {
  /** Share bytes really sent or received. */
  bytes: number;
  /** What the plans take for the same whole stripes: Theorem 1's minimum, at a read's depth and level. */
  optimalBytes: number;
  /** The nodes left out, numbered from 1. */
  dropouts: number[];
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
}

export interface ReadResult {
  data: Uint8Array;
  version: number;
  /** Of the whole object. */
  size: number;
  cost: Cost;
}

export interface StreamResult {
  stream: Readable;
  version: number;
  /** Of the whole object. */
  size: number;
  /** So far: final once the stream has ended. */
  readonly cost: Cost;
  /** The object as it was at `version`. */
  stat(): Promise<Stat>;
}

export interface VectorResult {
  values: Float64Array;
  contributions: number;
  version: number;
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
  /** The version at which its bytes last changed. A rename, a refresh or new attributes leave it as it is. */
  stamp: number;
  attributes: Attributes;
  /** Empty once the bytes have changed. */
  computed: Attributes;
  /** Only in a listing, where `stat` would fail: why its attributes could not be opened. */
  problem?: string;
  /** While its bytes are as an upload made them: how many parts it has, and that upload. */
  parts?: number;
  uploadId?: string;
  /** This and the rest are for vectors only. */
  length?: number;
  contributions?: number;
  limit?: number;
  scale?: number;
  maxContributions?: number;
  minContributions?: number;
  closed?: boolean;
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
}

export interface Part {
  /** From 1 to 10,000. In a completed object they have no gaps. */
  number: number;
  /** Tells it from others that were sent under the same number. */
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
  /** It lost or restored its disk, and is still finding out what it lacks. */
  recovering: boolean;
  /** It is a full member, as its `/ready` says. */
  ready: boolean;
  /** Why it is down, or not ready. */
  problem?: string;
  /** Null while the node is down, like `format`, that of its data, and the newest that its release knows. */
  release: string | null;
  format: number | null;
  knownFormat: number | null;
}

export interface Status {
  shape: ShapeParameters;
  readable: boolean;
  /** Null if no update is possible. */
  maxSecrecy: number | null;
  /** The highest `verify` that a read can have now. Null if no read is possible. */
  maxVerify: number | null;
  /** What this client's config accepts when a change names no secrecy. */
  minSecrecy: number;
  /** Numbered from 1. */
  leader: number | null;
  /** Null if no node answered, like `objects` and `belowFullSecrecy`. */
  format: number | null;
  objects: number | null;
  /** Objects that `refresh` would bring back to full secrecy. */
  belowFullSecrecy: number | null;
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
  /** The keys of moves into it that are running or have stopped. Their copies are hidden, but count in `objects`. */
  arriving: { from: string; until: string | null }[];
}

/** In a store of several groups a report is their sum, and `groups` tells whose nodes it names. */
export interface ByGroup<Report> {
  groups?: (Omit<Report, 'groups'> & { group: number })[];
}

/** What an entry of a report is about, if not the object of its key. A sealing key has the empty one. */
export type SystemObject = 'sealing' | 'bucket' | 'upload';

/** An object that a repair, scrub or refresh had to leave as it was. */
export interface Failure {
  key: string;
  system?: SystemObject;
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
    node: number;
    group?: number;
    cause: 'checksum' | 'disagrees';
  }[];
  /** Objects whose shares disagree with too little redundancy to say which is wrong. */
  inconsistent: string[];
  failed: Failure[];
  /** Nodes whose shares were not all checked. */
  unreachable: number[];
}

export interface RefreshReport extends ByGroup<RefreshReport> {
  checked: number;
  refreshed: number;
  failed: Failure[];
}

export interface UpgradeReport extends ByGroup<UpgradeReport> {
  /** The cluster's format now. */
  format: number;
  /** False if it was at that format already. */
  upgraded: boolean;
}
