// The order of keys, and ranges of them.
import type { Holding, Ownership } from './ownership.js';
import { quote } from './text.js';

/** The keys from `from` on, and before `until`. Null stands for the end of all keys. */
export interface KeyRange {
  from: string;
  until: string | null;
}

/** By their UTF-8, which JavaScript's own order follows but for surrogates. */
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

/** Undefined if they have no key in common. */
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

/** The part of a store's status that is about the group with this key, as far as that is known. */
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

export function holdingAt(ranges: readonly Holding[], key: string): Holding & KeyRange {
  let [low, high] = [0, ranges.length - 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (compareKeys((ranges[middle] as Holding).from, key) <= 0) low = middle;
    else high = middle - 1;
  }
  return { ...(ranges[low] as Holding), until: ranges[low + 1]?.from ?? null };
}

export function holdingsOf({ ranges }: Pick<Ownership, 'ranges'>): (Holding & KeyRange)[] {
  return ranges.map((holding, at) => ({ ...holding, until: ranges[at + 1]?.from ?? null }));
}
