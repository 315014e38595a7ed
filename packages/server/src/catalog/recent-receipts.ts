// Nearly every receipt of a generated id is forgotten within a minute, so a row of its own would be written and
// deleted for nothing. Until then it shares a row, called a page, with the other receipts of its flush. Nodes flush
// at different times, so their pages differ, though they hold the same receipts.

import { ATTEMPT_EPOCHS } from '@rdcds/protocol';
import * as z from 'zod';
import { invariant } from '../invariant.js';
import { numberIn, numberKey, type RowForm } from '../storage/rows.js';
import type { Table } from '../storage/table.js';
import type { CatalogTables } from './tables.js';

/** The limit bounds the keys kept in memory. It and `RECENT_EPOCHS` are part of the format, as all nodes must agree. */
const MAX_RECENT = 2 ** 17;
/** A client sends `forget` within an epoch or two, and that takes effect `ATTEMPT_EPOCHS` later. */
const RECENT_EPOCHS = ATTEMPT_EPOCHS + 3;
const FULL_PAGE_ENTRIES = 64;

type Page<T> = [key: string, value: T][];

function pageForm<T>(form: RowForm<T>): RowForm<Page<T>, Page<unknown>> {
  return {
    schema: z.array(z.tuple([z.string(), form.schema])),
    toRow: (page) => page.map(([key, value]) => [key, form.toRow(value)]),
    fromRow: (page) => page.map(([key, row]) => [key, form.fromRow(row)]),
  };
}

export class RecentReceipts<T> {
  /** A page's key is the epoch and version of its first receipt. */
  private readonly pages: Table<Page<T>>;
  private readonly pageOf = new Map<string, string>();
  /** Pages that still list a deleted entry. */
  private readonly outdated = new Set<string>();
  private open: { name: string; entries: Page<T> } | undefined;

  constructor(
    private readonly tables: CatalogTables,
    form: RowForm<T>,
  ) {
    this.pages = tables.table('recentReceipts', pageForm(form));
    for (const [name, entries] of this.pages.rows()) for (const [key] of entries) this.pageOf.set(key, name);
  }

  get size(): number {
    return this.pageOf.size;
  }

  get isFull(): boolean {
    return this.size >= MAX_RECENT;
  }

  has(key: string): boolean {
    return this.pageOf.has(key);
  }

  get(key: string): T | undefined {
    const name = this.pageOf.get(key);
    if (name === undefined) return undefined;
    return (this.page(name).find(([other]) => other === key) ?? this.missing())[1];
  }

  /** Returns the first `limit` keys from `first` on, in order. */
  keysFrom(first: string, limit: number): string[] {
    let keys: string[] = [];
    let last: string | undefined;
    for (const key of this.pageOf.keys()) {
      if (key < first || (last !== undefined && key > last) || keys.push(key) < 2 * limit) continue;
      keys = keys.sort().slice(0, limit);
      last = keys.at(-1);
    }
    return keys.sort().slice(0, limit);
  }

  add(key: string, value: T, epoch: number, index: number): void {
    invariant(!this.has(key), 'a change succeeds once');
    if (!this.open) {
      this.open = { name: numberKey(epoch) + numberKey(index), entries: [] };
      this.tables.store.postpone(this.close);
    }
    this.pageOf.set(key, this.open.name);
    if (this.open.entries.push([key, value]) === FULL_PAGE_ENTRIES) this.close();
  }

  /** Returns whether the receipt was there. Its page is rewritten by `beginEpoch`, which must follow before a flush. */
  delete(key: string): boolean {
    const name = this.pageOf.get(key);
    if (name !== undefined) this.outdated.add(name);
    return this.pageOf.delete(key);
  }

  /** Removes the receipts that are too old to be recent, and returns them. */
  beginEpoch(epoch: number): Page<T> {
    this.close();
    for (const name of this.outdated) {
      const entries = this.page(name).filter(([key]) => this.pageOf.has(key));
      if (entries.length > 0) this.pages.put(name, entries);
      else this.pages.delete(name);
    }
    this.outdated.clear();
    const aged: Page<T> = [];
    // The map is in order of arrival, so the loop stops at the first page that is still recent.
    for (const name of this.pageOf.values()) {
      if (numberIn(name) + RECENT_EPOCHS >= epoch) break;
      for (const entry of this.page(name)) if (this.pageOf.delete(entry[0])) aged.push(entry);
      this.pages.delete(name);
    }
    return aged;
  }

  private page(name: string): Page<T> {
    return (name === this.open?.name ? this.open.entries : this.pages.get(name)) ?? this.missing();
  }

  private missing(): never {
    return this.tables.store.failAsDamaged('a recent receipt is missing');
  }

  private readonly close = (): void => {
    if (this.open) this.pages.put(this.open.name, this.open.entries);
    this.open = undefined;
  };
}
