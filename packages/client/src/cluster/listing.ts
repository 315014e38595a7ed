import {
  groupOf,
  MAX_PAGE_ENTRIES,
  MAX_SEALED_CHARACTERS,
  MIB,
  type ObjectRecord,
  type Space,
} from '@rdcds/protocol';
import { askAny } from './asking.js';
import type { Cluster } from './cluster.js';

export interface Query {
  prefix?: string | undefined;
  after?: string | undefined;
  pageSize?: number | undefined;
  space?: Space;
  afterNumber?: number | undefined;
}

/** Each page is linearizable by itself. A text is a common prefix. */
export async function* listEntries(
  cluster: Cluster,
  query: Query,
  delimiter: string | null,
): AsyncGenerator<ObjectRecord | string> {
  const { prefix = '', pageSize: limit = MAX_PAGE_ENTRIES, space = null } = query;
  let { after = '', afterNumber = null } = query;
  let lastGroup = groupOf(after, prefix, delimiter);
  for (let more = true; more; ) {
    await cluster.probeStale();
    const call = { prefix, after, limit, delimiter, space, afterNumber };
    const answer = await askAny(cluster, 'list', call, {
      weightBytes: Math.min(3 * MIB, 2 * limit * MAX_SEALED_CHARACTERS),
    });
    // A node of format 1 has no objects of the system, and leaves the grouping to this side.
    if (Array.isArray(answer) && space) return;
    const page = Array.isArray(answer) ? { entries: answer, more: answer.length === limit } : answer;
    for (const entry of page.entries) {
      const isGroup = typeof entry === 'string';
      after = isGroup ? entry : entry.key;
      afterNumber = isGroup ? null : (entry.slot?.[1] ?? null);
      const group = groupOf(after, prefix, delimiter);
      if (group === undefined || group !== lastGroup) yield group ?? entry;
      lastGroup = group;
    }
    more = page.more && page.entries.length > 0;
  }
}
