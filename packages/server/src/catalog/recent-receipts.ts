// Nearly every receipt of a generated id is forgotten within a minute. Rows of its own would be written and deleted
// for nothing, so until then it shares a row with the others of its flush. Nodes group them differently.
import { ATTEMPT_EPOCHS } from '@rdcds/protocol';
import * as z from 'zod';
import type { RowStore } from '../storage/row-store.js';
import { numberIn, numberKey, type RowForm } from '../storage/rows.js';
import { Table } from '../storage/table.js';

/** Their keys are kept in memory. Both limits are part of the format, since all nodes must agree on them. */
const MAX_RECENT = 2 ** 17;
/** A client says `forget` within an epoch or two, and it takes effect `ATTEMPT_EPOCHS` later. */
const RECENT_EPOCHS = ATTEMPT_EPOCHS + 3;
const FULL_PAGE_ENTRIES = 64;

type Page<T> = [key: string, value: T][];

export function pageForm<T>(form: RowForm<T>): RowForm<Page<T>, Page<unknown>> {
  return {
    schema: z.array(z.tuple([z.string(), form.schema])),
    toRow: (page) => page.map(([key, value]) => [key, form.toRow(value)]),
    fromRow: (page) => page.map(([key, row]) => [key, form.fromRow(row)]),
  };
}

export class RecentReceipts<T> {
  /** By the epoch and log index of their first entry. */
  private readonly pages: Table<Page<T>>;
  private readonly pageOf = new Map<string, string>();
  /** Pages that still list a deleted entry. */
  private readonly outdated = new Set<string>();
  private open: { name: string; entries: Page<T> } | undefined;

  constructor(
    private readonly store: RowStore,
    prefix: string,
    form: RowForm<Page<T>>,
  ) {
    this.pages = new Table(store, prefix, form);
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

  /** The first `limit` in order. */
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
    if (!this.open) {
      this.open = { name: numberKey(epoch) + numberKey(index), entries: [] };
      this.store.postpone(this.close);
    }
    this.pageOf.set(key, this.open.name);
    if (this.open.entries.push([key, value]) === FULL_PAGE_ENTRIES) this.close();
  }

  /** Whether it was there. `beginEpoch` must follow in the same step. */
  delete(key: string): boolean {
    const name = this.pageOf.get(key);
    if (name !== undefined) this.outdated.add(name);
    return this.pageOf.delete(key);
  }

  /** Returns those that are no longer recent, and lets go of them. */
  beginEpoch(epoch: number): Page<T> {
    this.close();
    for (const name of this.outdated) {
      const entries = this.page(name).filter(([key]) => this.pageOf.has(key));
      if (entries.length > 0) this.pages.put(name, entries);
      else this.pages.delete(name);
    }
    this.outdated.clear();
    const aged: Page<T> = [];
    // In the order of their arrival, so only the old ones are looked at.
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
    return this.store.failAsDamaged('a recent receipt is missing');
  }

  private readonly close = (): void => {
    if (this.open) this.pages.put(this.open.name, this.open.entries);
    this.open = undefined;
  };
}
