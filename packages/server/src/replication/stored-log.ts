import { KIB } from '@rdcds/protocol';
import * as z from 'zod';
import {
  type Entry,
  type HardState,
  type Position,
  positionSchema,
  type RaftStorage,
} from '../raft/index.js';
import { corruptDatabase } from '../storage/failures.js';
import type { RowStore } from '../storage/row-store.js';
import { numberKey, plainForm, type RowForm } from '../storage/rows.js';
import { Cell, PREFIX, Table } from '../storage/table.js';
import { formatOfEntry } from './proposal.js';

/** This limit is part of the stored format, since an entry's page is found by trying this many indexes before it. */
const MAX_PAGE_ENTRIES = 256;
const FULL_PAGE_BYTES = 64 * KIB;

interface Page {
  first: number;
  entries: Entry[];
}

const PAGE_FORM: RowForm<Entry[], [terms: number[], lengths: number[], data: Uint8Array]> = {
  schema: z.tuple([z.array(z.number()), z.array(z.number()), z.instanceof(Uint8Array)]),
  toRow: (entries) => [
    entries.map(({ term }) => term),
    entries.map(({ data }) => data.length),
    Buffer.concat(entries.map(({ data }) => data)),
  ],
  fromRow([terms, lengths, data]) {
    let end = 0;
    return lengths.map((length, index) => {
      end += length;
      return { term: terms[index] as number, data: data.subarray(end - length, end) };
    });
  },
};

/** Stores log entries in pages. The entries of one flush share a page, which is a row under the index of the first. */
class LogPages {
  private readonly rows: Table<Entry[]>;
  private open: Page | undefined;
  private openBytes = 0;
  private lastRead: Page | undefined;

  constructor(private readonly store: RowStore) {
    this.rows = new Table(store, PREFIX.log, PAGE_FORM);
  }

  /** `index` must follow the last entry's. */
  add(index: number, entry: Entry): void {
    if (!this.open) {
      this.open = { first: index, entries: [] };
      this.store.postpone(this.close);
    }
    this.openBytes += entry.data.length;
    if (this.open.entries.push(entry) === MAX_PAGE_ENTRIES || this.openBytes >= FULL_PAGE_BYTES) this.close();
  }

  entry(index: number): Entry {
    const { first, entries } = this.pageOf(index);
    return entries[index - first] as Entry;
  }

  /**
   * Drops the entries from `from` to `last`, which ends the log. Entries up to `base` are compacted, and are not kept.
   */
  truncate(base: number, from: number, last: number): void {
    const { first, entries } = this.pageOf(from);
    this.compact(from, last);
    if (from > Math.max(first, base + 1)) this.rows.put(numberKey(first), entries.slice(0, from - first));
  }

  /** Drops each page whose last entry is between `from` and `to`. */
  compact(from: number, to: number): void {
    for (let index = from; index <= to; ) {
      const { first, entries } = this.pageOf(index);
      index = first + entries.length;
      if (index <= to + 1) this.rows.delete(numberKey(first));
    }
    this.lastRead = undefined;
  }

  private readonly close = (): void => {
    if (this.open) this.rows.put(numberKey(this.open.first), this.open.entries);
    this.open = undefined;
    this.openBytes = 0;
  };

  private pageOf(index: number): Page {
    if (this.lastRead && holds(this.lastRead, index)) return this.lastRead;
    if (this.open && holds(this.open, index)) this.close();
    let page: Page | undefined;
    for (let first = index; !page && first > Math.max(0, index - MAX_PAGE_ENTRIES); first--) {
      const entries = this.rows.get(numberKey(first));
      page = entries && { first, entries };
    }
    if (!page || !holds(page, index)) throw corruptDatabase(`log entry ${index} is missing`);
    this.lastRead = page;
    return page;
  }
}

function holds({ first, entries }: Page, index: number): boolean {
  return index >= first && index < first + entries.length;
}

const CACHED_ENTRIES = 1024;
const STATE_ROW = `${PREFIX.cells}log`;

const stateSchema = z.strictObject({
  hard: z.strictObject({ term: z.number(), vote: z.number().nullable(), recovering: z.boolean() }),
  base: positionSchema,
  lastIndex: z.number(),
});
type LogState = z.infer<typeof stateSchema>;

const STATE_FORM = plainForm(stateSchema);

export function isRowOfLog(key: string): boolean {
  return key.startsWith(PREFIX.log) || key === STATE_ROW;
}

/** The Raft log. It is in the same row store as the catalog, so that one sync serves both. */
export class StoredLog implements RaftStorage {
  private readonly cell: Cell<LogState>;
  private readonly pages: LogPages;
  /** A ring buffer that caches the entries from `firstRecent` to the last. */
  private readonly recent = new Array<Entry>(CACHED_ENTRIES);
  private firstRecent: number;

  constructor(private readonly store: RowStore) {
    // Formatting clears `recovering`. So a database without this row has replaced one that was lost.
    const hard = { term: 0, vote: null, recovering: true };
    this.cell = new Cell<LogState>(store, STATE_ROW, STATE_FORM, {
      hard,
      base: { index: 0, term: 0 },
      lastIndex: 0,
    });
    this.pages = new LogPages(store);
    this.firstRecent = this.lastIndex() + 1;
  }

  setRecovering(recovering: boolean): void {
    this.saveHardState({ ...this.hardState(), recovering });
  }

  hardState(): HardState {
    return this.cell.value.hard;
  }

  saveHardState(hard: HardState): void {
    this.cell.edit().hard = { ...hard };
  }

  base(): Position {
    return this.cell.value.base;
  }

  lastIndex(): number {
    return this.cell.value.lastIndex;
  }

  entry(index: number): Entry {
    const isRecent = index >= this.firstRecent && index <= this.lastIndex();
    return isRecent ? (this.recent[index % CACHED_ENTRIES] as Entry) : this.pages.entry(index);
  }

  append(firstIndex: number, entries: readonly Entry[]): void {
    if (firstIndex <= this.lastIndex()) this.pages.truncate(this.base().index, firstIndex, this.lastIndex());
    let index = firstIndex;
    for (const entry of entries) {
      this.store.requireFormat(formatOfEntry(entry.data), 'a log entry');
      this.pages.add(index, entry);
      this.recent[index++ % CACHED_ENTRIES] = entry;
    }
    this.firstRecent = Math.max(Math.min(this.firstRecent, firstIndex), index - CACHED_ENTRIES);
    this.cell.edit().lastIndex = index - 1;
  }

  compact(base: Position): void {
    this.pages.compact(this.base().index + 1, base.index);
    this.cell.edit().base = base;
  }

  reset(base: Position): void {
    this.pages.compact(this.base().index + 1, this.lastIndex());
    Object.assign(this.cell.edit(), { base, lastIndex: base.index });
    this.firstRecent = base.index + 1;
  }
}
