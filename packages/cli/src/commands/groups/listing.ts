import type { GroupStatus } from '@rdcds/client';
import { gapIn, quote, showRanges } from '@rdcds/protocol';
import { note, print, printJson, showBytes, table } from '../../terminal/output.js';
import { type ClientFlags, withStore } from '../client.js';
import { COPIES_STAY } from './moves.js';

export function showKeys({ ranges }: Pick<GroupStatus, 'ranges'>): string {
  return ranges ? showRanges(ranges) : 'unknown while it is down';
}

/** Warns of unfinished moves, and of keys that belong to no group in the config. */
export function warnOfRanges(groups: readonly GroupStatus[]): void {
  for (const { group, arriving } of groups)
    if (arriving.length > 0)
      note(`A move into group ${group} is running or has stopped. Keys: ${showRanges(arriving)}`);
  if (groups.some(({ arriving }) => arriving.length > 0)) note(COPIES_STAY);
  // The keys of a group that is down are unknown.
  if (groups.some(({ ranges }) => !ranges)) return;
  const gap = gapIn(groups.flatMap(({ ranges }) => ranges ?? []));
  if (gap !== undefined)
    note(
      `Warning: no group in this config has the ${gap ? `keys from ${quote(gap)}` : 'first keys'}. Unless they are being handed over, use the config that \`rdcds group add\` issued in its place.`,
    );
}

export async function list(flags: ClientFlags): Promise<void> {
  const groups = await withStore(flags, async (store, { cluster }): Promise<GroupStatus[]> => {
    const status = await store.status();
    return (
      status.groups ?? [
        {
          ...status,
          group: 1,
          cluster,
          ranges: status.leader === null ? null : [{ from: '', until: null }],
          arriving: [],
        },
      ]
    );
  });
  warnOfRanges(groups);
  const entries = groups.map(({ group, cluster, shape, nodes, objects, ranges, arriving }) => {
    const usedBytes = nodes.reduce((sum, node) => sum + (node.usedBytes ?? 0), 0);
    return {
      group,
      cluster,
      shape,
      nodesUp: nodes.filter(({ up }) => up).length,
      objects,
      usedBytes,
      ranges,
      arriving,
    };
  });
  if (flags.json) return printJson(entries);
  const rows = entries.map(({ group, cluster, shape, nodesUp, objects, usedBytes, ranges }) => [
    String(group ?? '?'),
    cluster,
    `N ${shape.nodes}, R ${shape.readThreshold}, K ${shape.storageFactor}, S ${shape.constrained}`,
    `${nodesUp} of ${shape.nodes}`,
    String(objects ?? '-'),
    nodesUp > 0 ? showBytes(usedBytes) : '-',
    showKeys({ ranges }),
  ]);
  print(...table([['GROUP', 'CLUSTER', 'SHAPE', 'UP', 'OBJECTS', 'USED', 'KEYS'], ...rows]));
}
