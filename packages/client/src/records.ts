import { MAX_PAGE_ENTRIES, MIB, notFound, type ObjectRecord, quote, RdcdsError } from '@rdcds/protocol';
import { askCatalog } from './cluster/quorum.js';
import type { ListOptions } from './options.js';
import type { Stat } from './results.js';
import type { Session } from './session.js';

/** Linearizable. */
export async function lookUp(
  session: Session,
  key: string,
  check?: () => void,
): Promise<ObjectRecord | undefined> {
  await session.cluster.refresh();
  const { record } = await askCatalog(session, 'lookup', { key, id: null }, check && { check });
  return record ?? undefined;
}

/** Each page is linearizable by itself. */
export async function* listRecords(session: Session, options: ListOptions): AsyncGenerator<ObjectRecord> {
  const { prefix = '' } = options;
  for (let after: string | undefined = options.after ?? ''; after !== undefined; ) {
    await session.cluster.refresh();
    const call = { prefix, after, limit: MAX_PAGE_ENTRIES };
    const page: ObjectRecord[] = await askCatalog(session, 'list', call, { weightBytes: 2 * MIB });
    yield* page;
    after = page[MAX_PAGE_ENTRIES - 1]?.key;
  }
}

export function statOf({ key, size, version, secrecy, modified, vector }: ObjectRecord): Stat {
  const stat: Stat = {
    key,
    type: 'bytes',
    size,
    version,
    secrecy,
    modified: new Date(modified).toISOString(),
  };
  if (!vector) return stat;
  const { field: _, closed, ...format } = vector;
  return { ...stat, type: 'vector', ...format, closed: closed > 0 };
}

export function existing(key: string, record: ObjectRecord | null | undefined): ObjectRecord {
  if (!record) throw new RdcdsError('NOT_FOUND', notFound(key).message);
  return record;
}

export function outOfRange({ key, size }: ObjectRecord, problem: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', `${problem}, but ${quote(key)} has a size of ${size} bytes.`);
}
