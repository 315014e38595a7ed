// The order of keys, and ranges of them.
import type { Holding, Ownership } from './ownership.js';
import { countLeading } from './search.js';
import { quote } from './text.js';

/** The keys from `from` on, and before `until`. Null stands for the end of all keys. */
export interface KeyRange {
  from: string;
  until: string | null;
}

/** Compares keys by their UTF-8 bytes. JavaScript's own order is the same, unless there are surrogates. */
export function compareKeys(a: string, b: string): number {
  if (a === b) return 0;
  if (/[\ud800-\udfff]/.test(a + b)) return Buffer.compare(Buffer.from(a), Buffer.from(b));
  return a < b ? -1 : 1;
}

export function lastKey(...keys: string[]): string {
  return keys.reduce((last, key) => (compareKeys(key, last) > 0 ? key : last));
}

export function isBefore(key: string, until: string | null): boolean {
  return until === null || compareKeys(key, until) < 0;
}

export function isWithin(key: string, { from, until }: KeyRange): boolean {
  return compareKeys(from, key) <= 0 && isBefore(key, until);
}

/** The keys that both ranges hold, or undefined if there are none. */
export function overlapOf(a: KeyRange, b: KeyRange): KeyRange | undefined {
  const from = lastKey(a.from, b.from);
  const until = a.until !== null && isBefore(a.until, b.until) ? a.until : b.until;
  return isBefore(from, until) ? { from, until } : undefined;
}

/** The first key from `from` on that lies in none of the ranges. */
export function gapIn(ranges: readonly KeyRange[], from = ''): string | undefined {
  let next: string | null = from;
  for (const range of ranges.toSorted((a, b) => compareKeys(a.from, b.from)))
    if (next !== null && isWithin(next, range)) next = range.until;
  return next ?? undefined;
}

/** The status of the group that owns `key`, or that of the whole store if no owner is known. */
export function statusAt<Status>(
  status: Status & { groups?: (Status & { ranges: KeyRange[] | null })[] },
  key: string,
): Status {
  return status.groups?.find(({ ranges }) => ranges?.some((range) => isWithin(key, range))) ?? status;
}

export function showRanges(ranges: readonly KeyRange[]): string {
  const show = ({ from, until }: KeyRange): string =>
    [
      ...(from === '' ? [] : [`from ${quote(from)}`]),
      ...(until === null ? [] : [`${from === '' ? 'before' : 'until'} ${quote(until)}`]),
    ].join(' ') || 'all';
  return ranges.length === 0 ? 'none' : ranges.map(show).join('; ');
}

/** The range that holds `key`. The first range starts at the empty key, so there always is one. */
export function holdingAt(ranges: readonly Holding[], key: string): Holding & KeyRange {
  const next = countLeading(ranges.length, (at) => compareKeys((ranges[at] as Holding).from, key) <= 0);
  return { ...(ranges[next - 1] as Holding), until: ranges[next]?.from ?? null };
}

export function holdingsOf({ ranges }: Pick<Ownership, 'ranges'>): (Holding & KeyRange)[] {
  return ranges.map((holding, at) => ({ ...holding, until: ranges[at + 1]?.from ?? null }));
}
