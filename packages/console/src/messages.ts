// What the server tells the page. None of it is a public interface: the two are always of one build.
import type { CommonPrefix, Cost, Stat } from '@rdcds/client';
import type { Role } from '@rdcds/protocol';

/** What the config may do, and how it does it. */
export interface Access {
  /** Null if the nodes did not say. The page then offers everything, and they refuse what they must. */
  role: Role | null;
  prefix: string;
  compact: boolean;
  verify: number;
}

export interface Listing {
  entries: (Stat | CommonPrefix)[];
  /** The `after` of the next page, if there is one. */
  next: string | null;
}

/** A vector, with no more points than a plot can show. Each stands for `step` elements. */
export interface Outline {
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
  /** Each node's part of `cost.optimalBytes`. Null if the transfer followed more than one plan. */
  nodeBytes: number[] | null;
}

export interface Download {
  id: number;
  key: string;
  size: number;
  bytes: number;
  state: 'running' | 'done' | 'failed';
  error?: string;
}

export const JOB_KINDS = ['repair', 'scrub', 'refresh'] as const;
export type JobKind = (typeof JOB_KINDS)[number];

export interface Problem {
  /** Left out if it is about no one object. */
  key?: string;
  message: string;
}

export interface Job {
  kind: JobKind;
  state: 'running' | 'done' | 'stopped' | 'failed';
  objects: number;
  bytes: number;
  totalObjects: number | null;
  /** Empty while it runs. */
  summary: string;
  /** The first few of `problemCount`. */
  problems: Problem[];
  problemCount: number;
  /** Sentences on the nodes that it could not reach. They say nothing of the data, so they are no problems. */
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
