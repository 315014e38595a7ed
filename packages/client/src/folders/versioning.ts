import {
  type BucketSettings,
  bucketKeyOf,
  hasCode,
  isBucketName,
  MAX_RECORDS_PER_CONTENT,
  unlessNotFound,
} from '@rdcds/protocol';
import type { Store } from '../api/store.js';

/** Returns a function that gives the settings of the bucket that a key is in. It asks the nodes once for each bucket. */
export function cachedSettings(store: Store): (key: string) => Promise<BucketSettings> {
  const known = new Map<string, BucketSettings>();
  return async (key) => {
    const name = bucketKeyOf(key).slice(0, -1);
    if (!isBucketName(name)) return {};
    const settings = known.get(name) ?? (await unlessNotFound(store.statBucket(name)))?.settings ?? {};
    known.set(name, settings);
    return settings;
  };
}

/** Whether a change was refused because too many versions already share the object's bytes. */
export function isOverShared(error: unknown): boolean {
  return hasCode(error, 'INVALID_ARGUMENT') && error.details.limit === MAX_RECORDS_PER_CONTENT;
}
