// Keeps the fields of a record that say how its shares were coded. A reader that is told too small a depth decodes wrong
// bytes, one that trusts an outdated tag fails, and a refresh that is told too few bytes leaves some exposed. So depths
// and changed ranges may overstate, but must never understate.
import { subtractColumns, unionColumns } from '@rdcds/coding/shares';
import {
  type ByteRanges,
  type ChangeCommand,
  joinRanges,
  type Layout,
  type ObjectRecord,
} from '@rdcds/protocol';

const UNCHANGED = { depth: 0, deep: [], weak: [] };

/** Sets `depth`, `masked` and `changed`. `before` is undefined if the change makes new content. */
export function setDepth(
  after: ObjectRecord,
  change: ChangeCommand,
  before: ObjectRecord | undefined,
  { slack, layout }: { slack: number; layout: Layout },
): void {
  const { operation, runs, secrecy, depth = slack } = change;
  if (!before) {
    if (depth < slack) after.depth = depth;
    if (change.compact) after.masked = after.size;
    return;
  }
  if (before.depth === undefined && !before.masked) return;
  let { changed } = before;
  if (runs.length > 0 && operation.kind !== 'part') {
    const { touched = [[0, after.size]] } = change;
    changed = { ...(changed ?? UNCHANGED) };
    if (depth > (before.depth ?? 0)) {
      changed.depth = Math.max(changed.depth, depth);
      changed.deep = joinRanges(changed.deep, touched, layout);
    }
    if (before.masked && secrecy < slack) changed.weak = joinRanges(changed.weak, touched, layout);
    else if (operation.kind === 'refresh') changed.weak = [];
  }
  if (!before.masked && changed?.depth === slack && covers(changed.deep, [[0, after.size]])) return;
  if (before.depth !== undefined) after.depth = before.depth;
  if (before.masked) after.masked = before.masked;
  if (changed?.deep.length || changed?.weak.length) after.changed = changed;
}

/** Sets `tagged`, `tagSecrecy` and `untagged`. */
export function setTags(
  after: ObjectRecord,
  { operation, runs, tagSecrecy, touched = [[0, after.size]] }: ChangeCommand,
  before: ObjectRecord | undefined,
  { layout }: { layout: Layout },
): void {
  const lowest = Math.min(
    tagSecrecy ?? Number.POSITIVE_INFINITY,
    before?.tagSecrecy ?? Number.POSITIVE_INFINITY,
  );
  if (!Number.isFinite(lowest)) return;
  after.tagSecrecy = lowest;
  const tagged = before ? before.tagged : after.size;
  if (tagged) after.tagged = tagged;
  const changesBytes = runs.length > 0 && ['write', 'update'].includes(operation.kind);
  const untagged =
    changesBytes && tagged ? joinRanges(before?.untagged ?? [], touched, layout) : before?.untagged;
  if (untagged) after.untagged = untagged;
}

export function covers(ranges: ByteRanges, wanted: ByteRanges): boolean {
  return subtractColumns(wanted, unionColumns(ranges, [])).length === 0;
}
