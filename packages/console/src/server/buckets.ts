// Buckets with their settings, and their use. Use is asked for apart, since only a listing can tell it.
import type { Store } from '@rdcds/client';
import { countUsage, type UsageCount } from '@rdcds/client/bulk';
import { compareKeys, unlessNotFound } from '@rdcds/protocol';
import type { BucketListing } from '../messages.js';

const PAGE_BUCKETS = 24;
const QUICK_COUNT_MS = 1000;

export async function listBuckets(store: Store, after = ''): Promise<BucketListing> {
  const names: string[] = [];
  for await (const { name } of store.listBuckets())
    if (compareKeys(name, after) > 0 && names.push(name) > PAGE_BUCKETS) break;
  const shown = names.slice(0, PAGE_BUCKETS);
  // A listing does not have the settings.
  const buckets = await Promise.all(shown.map((name) => unlessNotFound(store.statBucket(name))));
  return {
    buckets: buckets.filter((bucket) => bucket !== undefined),
    next: names.length > shown.length ? (shown.at(-1) ?? null) : null,
  };
}

/** Unless it is to count `all`, it soon gives what it has, so that a huge bucket does not keep the others waiting. */
export function countBucket(
  store: Store,
  { name, all }: { name: string; all?: boolean | undefined },
  signal: AbortSignal,
): Promise<UsageCount> {
  let untilMs: number | undefined;
  function shouldStop(): boolean {
    // The time runs from the first entry, so that a slow start does not cut a small bucket short.
    untilMs ??= performance.now() + QUICK_COUNT_MS;
    return signal.aborted || (!all && performance.now() > untilMs);
  }
  return countUsage(store, `${name}/`, { shouldStop });
}
