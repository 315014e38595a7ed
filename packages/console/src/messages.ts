// What the server tells the page. None of it is a public interface: the two are always of one build.
import type { Bucket, CommonPrefix, Cost, Stat, TrailEntry, Version } from '@rdcds/client';
import type { Role } from '@rdcds/protocol';

/** What the config may do, and how it does it. */
export interface Access {
  /** Null if the nodes did not tell the role. The page then offers every action, and the nodes refuse what it lacks. */
  role: Role | null;
  /** It covers the keys that start with one of these. If there are none, it covers every key. */
  prefixes: string[];
  compact: boolean;
  /** Null if the config names no level. Reads are then checked whenever a node is to spare. */
  verify: number | null;
}

export interface Listing {
  /** A deleted key is listed as its delete marker. */
  entries: (Stat | Version | CommonPrefix)[];
  /** The `after` of the next page, if there is one. */
  next: string | null;
}

/** Some of one key's versions, newest first. */
export interface VersionListing {
  versions: Version[];
  /** The `after` of the older ones, if there are any. */
  next: string | null;
}

export interface BucketListing {
  buckets: Bucket[];
  /** The `after` of the next page, if there is one. */
  next: string | null;
}

export const TRAIL_SPANS = ['hour', 'day', 'week', 'month', 'all'] as const;
export type TrailSpan = (typeof TRAIL_SPANS)[number];

export interface TrailFilter {
  prefix: string;
  /** Only the key that equals `prefix`. */
  exact: boolean;
  /** A credential's name, or empty for all. */
  by: string;
  span: TrailSpan;
}

export interface TrailListing {
  /** The newest that match, newest first. `matched` counts them all. */
  entries: TrailEntry[];
  matched: number;
}

/** A vector reduced to what a plot can show. Each point has the lowest and highest of `step` elements. */
export interface VectorPlot {
  contributions: number;
  length: number;
  step: number;
  lows: number[];
  highs: number[];
}

export interface Transfer {
  direction: 'upload' | 'download';
  key: string;
  size: number;
  /** The secrecy of an upload, or the level at which a download was verified. */
  level: number;
  cost: Cost;
}

export interface Download {
  id: number;
  key: string;
  versionId: string | undefined;
  size: number;
  bytes: number;
  state: 'running' | 'done' | 'failed';
  error?: string;
}

export const JOB_KINDS = ['repair', 'scrub', 'refresh'] as const;
export type JobKind = (typeof JOB_KINDS)[number];

export interface Problem {
  /** Absent if the problem is not about one object. */
  key?: string;
  message: string;
}

export interface Job {
  kind: JobKind;
  state: 'running' | 'done' | 'stopped' | 'failed';
  objects: number;
  bytes: number;
  totalObjects: number | null;
  /** Empty while the job runs. */
  summary: string;
  /** The first few problems. `problemCount` counts them all. */
  problems: Problem[];
  problemCount: number;
  /** Sentences about the nodes that the job could not reach. They do not count as problems with the data. */
  leftOut: string[];
}

/** What this console is doing, or last did. */
export interface Activity {
  downloads: Download[];
  lastTransfer: Transfer | null;
  job: Job | null;
  /** The URLs of the nodes that were caught answering wrongly. */
  caught: string[];
}

export interface Refused {
  error: { code: string; message: string };
}
