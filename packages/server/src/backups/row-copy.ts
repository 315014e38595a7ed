import type { Runtime } from '@rdcds/platform';
import type { Position } from '../raft/index.js';
import { isRowOfLog, StoredLog } from '../replication/stored-log.js';
import type { Disk, RowChange } from '../storage/disk.js';
import { JOURNAL_STATE_ROW } from '../storage/journal.js';
import { type FrozenDatabase, RowStore } from '../storage/row-store.js';
import { isSound, PAST_ALL_KEYS } from '../storage/rows.js';

/** A row holds up to 32 KiB of a share, and no call is served while a page is read. */
const ROWS_PER_PAGE = 256;
const PAGES_PER_WRITE = 8;

/** A node's rows just after it applied one entry. */
export interface Moment {
  rows: FrozenDatabase;
  applied: Position;
  format: number;
}

/** Fills a blank disk with the rows of a moment. */
export async function copyRows(
  { rows, applied, format }: Moment,
  disk: Disk,
  runtime: Runtime,
  signal: AbortSignal,
): Promise<void> {
  await disk.label.raise(format);
  const batch: RowChange[][] = [];
  for (const page of pagesOf(rows)) {
    if (page.some(([key, row]) => row && !isSound(key, row)))
      throw new Error('a row of its database is damaged');
    batch.push(page.filter(([key]) => !isRowOfLog(key) && key !== JOURNAL_STATE_ROW));
    if (batch.length === PAGES_PER_WRITE) await disk.engine.write(batch.splice(0).flat());
    else await new Promise<void>((resolve) => runtime.defer(resolve));
    signal.throwIfAborted();
  }
  await disk.engine.write(batch.flat());
  // While a view is open, the live database cannot reuse its pages, and grows.
  rows.stored.close();
  // The copy's log ends at the entry. A later entry would commit after a restore, without the shares that it names.
  await RowStore.edit(disk, runtime, (store) => {
    const log = new StoredLog(store);
    log.reset(applied);
    log.saveHardState({ term: applied.term, vote: null, recovering: false });
  });
}

function* pagesOf({ stored, changes }: FrozenDatabase): Generator<RowChange[]> {
  for (let page = stored.scan('\0', PAST_ALL_KEYS, ROWS_PER_PAGE); page.length > 0; ) {
    yield page;
    page = stored.scan(`${page.at(-1)?.[0]}\0`, PAST_ALL_KEYS, ROWS_PER_PAGE);
  }
  for (let first = 0; first < changes.length; first += ROWS_PER_PAGE)
    yield changes.slice(first, first + ROWS_PER_PAGE);
}
