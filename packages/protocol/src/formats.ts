// A format is one version of all that is stored and sent. A cluster is at one format, which only rises.
// Nothing of a format may be stored, or sent, until whoever gets it is known to know that format.
import * as z from 'zod';
import { SHORT_KEY_BYTES } from './limits.js';

/** What an untagged directory, entry or message has, and what a client or node that says nothing knows. */
export const FIRST_FORMAT = 1;
/** The newest that this release knows. It knows all before it too. */
export const LATEST_FORMAT = 2;

/** The format that brought each feature. */
export const SINCE_FORMAT = {
  rename: 2,
  receiptWitnesses: 2,
  formatReports: 2,
  attributes: 2,
  stamps: 2,
  parts: 2,
  systemObjects: 2,
  longKeys: 2,
  listingPages: 2,
  depths: 2,
  compact: 2,
  bands: 2,
  packs: 2,
  recentReceipts: 2,
  fusedShares: 2,
  steppedCommits: 2,
  groups: 2,
} as const;

export const formatSchema = z.int().min(FIRST_FORMAT).max(127);

/** The oldest format that has this key. The empty one belongs to the system. */
export function formatOfKey(key: string): number {
  if (key === '') return SINCE_FORMAT.systemObjects;
  const isLong = 3 * key.length > SHORT_KEY_BYTES && Buffer.byteLength(key) > SHORT_KEY_BYTES;
  return isLong ? SINCE_FORMAT.longKeys : FIRST_FORMAT;
}

/** Why a feature is refused until the cluster is upgraded. */
export function needsUpgrade(needed: number, current: number): string {
  return (
    `this needs format ${needed}, and the cluster is at format ${current}. ` +
    'Once every node runs a release that knows it, run `rdcds upgrade`'
  );
}
