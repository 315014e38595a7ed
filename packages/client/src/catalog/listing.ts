import {
  type Answer,
  type Call,
  commonPrefixOf,
  lastKey,
  MAX_PAGE_ENTRIES,
  type ObjectRecord,
  type Space,
  versionNumberOf,
} from '@rdcds/protocol';

export interface Query {
  prefix?: string | undefined;
  after?: string | undefined;
  pageSize?: number | undefined;
  space?: Space | undefined;
  withCurrent?: boolean;
  afterNumber?: number | undefined;
  from?: string;
}

/** Asks whichever group owns `key` for a page, and returns that group with it. */
type PageSource<Group> = (key: string, call: Call<'list'>) => Promise<[Group, Answer<'list'>]>;

/** Yields records, and a string for each folder, or common prefix. Each page is linearizable, but not the whole listing. */
export async function* listEntries<Group>(
  pageAt: PageSource<Group>,
  query: Query,
  delimiter: string | null,
): AsyncGenerator<[Group, ObjectRecord | string]> {
  const { prefix = '', pageSize: limit = MAX_PAGE_ENTRIES, space = null, withCurrent = null } = query;
  let { after = '', afterNumber = null, from = '' } = query;
  let lastFolder = commonPrefixOf(after, prefix, delimiter);
  for (let more = true; more; ) {
    const call = { prefix, after, limit, delimiter, space, afterNumber, withCurrent, from, local: false };
    const [owner, page] = await pageAt(lastKey(prefix, after, from), call);
    for (const entry of page.entries) {
      const isFolder = typeof entry === 'string';
      after = isFolder ? entry : entry.key;
      afterNumber = isFolder
        ? null
        : space === 'version'
          ? versionNumberOf(entry)
          : (entry.slot?.[1] ?? null);
      const folder = commonPrefixOf(after, prefix, delimiter);
      // A folder whose keys lie in two groups comes in a page of each.
      if (folder === undefined || folder !== lastFolder) yield [owner, folder ?? entry];
      lastFolder = folder;
    }
    const { next = from } = page;
    more = (page.more && page.entries.length > 0) || lastKey(from, next) !== from;
    from = lastKey(from, next);
  }
}
