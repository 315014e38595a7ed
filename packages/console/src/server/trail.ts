import type { Store, TrailEntry } from '@rdcds/client';
import { DAY_MS } from '@rdcds/protocol';
import type { TrailFilter, TrailListing, TrailSpan } from '../messages.js';

const SHOWN_ENTRIES = 500;
const SPANS_MS: Record<TrailSpan, number> = {
  hour: DAY_MS / 24,
  day: DAY_MS,
  week: 7 * DAY_MS,
  month: 30 * DAY_MS,
  all: Number.POSITIVE_INFINITY,
};

/** The trail comes oldest first, so this reads all that matches and keeps only the end. */
export async function newestEntries(
  store: Store,
  { prefix, exact, by, span }: TrailFilter,
  signal: AbortSignal,
): Promise<TrailListing> {
  const since = new Date(Math.max(0, Date.now() - SPANS_MS[span]));
  const entries: TrailEntry[] = [];
  let matched = 0;
  for await (const entry of store.audit({ prefix, since, by: by || undefined, signal })) {
    if (exact && entry.key !== prefix) continue;
    matched++;
    if (entries.push(entry) > SHOWN_ENTRIES) entries.shift();
  }
  return { entries: entries.reverse(), matched };
}
