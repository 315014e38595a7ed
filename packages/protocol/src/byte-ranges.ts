import { subtractColumns, unionColumns } from '@rdcds/coding/shares';
import type { Layout } from './layout.js';
import { MAX_CHANGED_RANGES } from './limits.js';
import type { ByteRanges } from './record.js';

/**
 * Merges two lists of ranges, closing the smallest gaps to stay within the limit. It also closes gaps shorter than
 * a segment, since a refresh can send only one increment for each segment.
 */
export function joinRanges(known: ByteRanges, added: ByteRanges, { segmentBytes }: Layout): ByteRanges {
  const ranges = unionColumns(known, added);
  const gaps = subtractColumns([[0, Number.MAX_SAFE_INTEGER]], ranges)
    .slice(ranges[0]?.[0] ? 1 : 0, -1)
    .sort((a, b) => b[1] - a[1]);
  return unionColumns(
    ranges,
    gaps.filter(([, bytes], rank) => bytes < segmentBytes || rank >= MAX_CHANGED_RANGES - 1),
  );
}
