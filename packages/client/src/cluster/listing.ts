import {
  type Answer,
  type Call,
  groupOf,
  lastKey,
  MAX_PAGE_ENTRIES,
  MAX_SEALED_CHARACTERS,
  MIB,
  type ObjectRecord,
  type Space,
} from '@rdcds/protocol';
import type { Cluster } from './cluster.js';
import { askVerified } from './corroboration.js';

export interface Query {
  prefix?: string | undefined;
  after?: string | undefined;
  pageSize?: number | undefined;
  space?: Space;
  afterNumber?: number | undefined;
  from?: string;
}

/** Asks whichever group owns `key` for a page, and says which that was. */
type PageSource<Group> = (key: string, call: Call<'list'>) => Promise<[Group, Answer<'list'>]>;

export async function askForPage(cluster: Cluster, call: Call<'list'>, verify = 0): Promise<Answer<'list'>> {
  await cluster.probeStale();
  return askVerified(cluster, 'list', call, verify, {
    weightBytes: Math.min(3 * MIB, 2 * call.limit * MAX_SEALED_CHARACTERS),
  });
}

/** Each page is linearizable by itself. A text is a common prefix. */
export async function* listEntries<Group>(
  pageAt: PageSource<Group>,
  query: Query,
  delimiter: string | null,
): AsyncGenerator<[Group, ObjectRecord | string]> {
  const { prefix = '', pageSize: limit = MAX_PAGE_ENTRIES, space = null } = query;
  let { after = '', afterNumber = null, from = '' } = query;
  let lastGroup = groupOf(after, prefix, delimiter);
  for (let more = true; more; ) {
    const call = { prefix, after, limit, delimiter, space, afterNumber, from, local: false };
    const [owner, answer] = await pageAt(lastKey(prefix, after, from), call);
    // A node of format 1 has no objects of the system, and leaves the grouping to this side.
    if (Array.isArray(answer) && space) return;
    const page = Array.isArray(answer)
      ? { entries: answer, more: answer.length === limit, next: undefined }
      : answer;
    for (const entry of page.entries) {
      const isGroup = typeof entry === 'string';
      after = isGroup ? entry : entry.key;
      afterNumber = isGroup ? null : (entry.slot?.[1] ?? null);
      const group = groupOf(after, prefix, delimiter);
      if (group === undefined || group !== lastGroup) yield [owner, group ?? entry];
      lastGroup = group;
    }
    const { next = from } = page;
    more = (page.more && page.entries.length > 0) || lastKey(from, next) !== from;
    from = lastKey(from, next);
  }
}
