// A format is one version of everything that is stored and sent. A cluster is at one format, which only rises.
// Nothing of a format may be stored or sent until its receiver has said that it knows that format.
import * as z from 'zod';

/** The format of release 0.1.0. A log entry, row or request that names no format has this one. */
export const FIRST_FORMAT = 1;
/** The oldest format at which a cluster serves calls. A cluster at an older one upgrades itself to this one. */
export const MIN_SERVED_FORMAT = 2;
/** The newest format that this release knows. */
export const LATEST_FORMAT = 3;

/** The format that brought each feature which a cluster may still lack. */
export const SINCE_FORMAT = {
  receiptOwners: 3,
  countedContributors: 3,
  renameTimes: 3,
  versionsForAdders: 3,
  typeConditions: 3,
  keyGenerations: 3,
  history: 3,
  credentials: 3,
  trail: 3,
  upkeep: 3,
  segmentTags: 3,
  peeks: 3,
  sumRules: 3,
} as const;

export const formatSchema = z.int().min(FIRST_FORMAT).max(127);

/** The message that refuses a feature until the cluster is upgraded. */
export function needsUpgrade(needed: number, current: number): string {
  return (
    `this needs format ${needed}, and the cluster is at format ${current}. ` +
    'Once every node runs a release that knows it, run `rdcds upgrade`'
  );
}
