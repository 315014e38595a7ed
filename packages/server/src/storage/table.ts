import type { Row, RowStore, Scanner } from './row-store.js';
import { PAST_ALL_KEYS, type RowForm } from './rows.js';

const PAGE_ROWS = 256;

/** Where each table's keys start. Part of the stored format. */
export const PREFIX = {
  /** The catalog lives under one of these, and a snapshot is received under the other. */
  catalog: ['A', 'B'],
  inlineBlobs: 'b',
  damaged: 'd',
  log: 'e',
  looseFiles: 'f',
  garbage: 'g',
  history: 'h',
  packs: 'k',
  cells: 'm',
  unfinished: 'n',
  shares: 'o',
  staged: 'p',
  segments: 's',
  unfolded: 'u',
} as const;

/** The rows under one prefix. Values are shared, not copied: replace them, never change them. */
export class Table<T> {
  constructor(
    private readonly store: RowStore,
    private readonly prefix: string,
    private readonly form: RowForm<T>,
  ) {}

  get(key: string): T | undefined {
    return this.store.get(this.prefix + key, this.form) as T | undefined;
  }

  put(key: string, value: T): void {
    this.store.set(this.prefix + key, value, this.form);
  }

  delete(key: string): void {
    this.store.set(this.prefix + key, undefined);
  }

  scan(from: string, limit: number, to: string = PAST_ALL_KEYS): Row<T>[] {
    return this.scanner(from, to)(from, limit);
  }

  /** For many scans within one range, while nothing changes. */
  scanner(from: string, to: string): Scanner<T> {
    const { prefix } = this;
    const scan = this.store.scanner(prefix + from, prefix + to, this.form);
    return (start, limit) =>
      scan(prefix + start, limit).map(([key, value]) => [key.slice(prefix.length), value as T]);
  }

  /** Those before `to`, or about `limit` of them, in no order. */
  keys(to: string, limit?: number): string[] {
    return this.store.keys(this.prefix, this.prefix + to, limit).map((key) => key.slice(this.prefix.length));
  }

  /** Every row in the range, a page at a time. The table may change between pages. */
  *pages(from = '', to: string = PAST_ALL_KEYS): Generator<Row<T>[]> {
    for (let cursor = from; ; ) {
      const page = this.scan(cursor, PAGE_ROWS, to);
      const last = page.at(-1);
      if (!last) return;
      yield page;
      if (page.length < PAGE_ROWS) return;
      cursor = `${last[0]}\0`;
    }
  }

  *rows(from?: string, to?: string): Generator<Row<T>> {
    for (const page of this.pages(from, to)) yield* page;
  }
}

/** A single row, kept in memory and written once per flush. Replace its fields, never change them. */
export class Cell<T extends object> {
  private readonly current: T;
  private isChanged = false;

  constructor(
    private readonly store: RowStore,
    private readonly key: string,
    private readonly form: RowForm<T>,
    initial: T,
  ) {
    this.current = { ...((store.getVerified(key, form) as T | undefined) ?? initial) };
  }

  /** Not a snapshot: it shows later changes too. */
  get value(): Readonly<T> {
    return this.current;
  }

  /** The value, to assign to at once. */
  edit(): T {
    if (!this.isChanged) this.store.postpone(this.write);
    this.isChanged = true;
    return this.current;
  }

  private readonly write = (): void => {
    this.isChanged = false;
    this.store.set(this.key, { ...this.current }, this.form);
  };
}

/** Rows that are dropped after the epoch in their `until`. That must be soon: all keys are kept in memory. */
export class ExpiringTable<T extends { until: number }> {
  private readonly rows: Table<T>;
  private readonly deadlines = new Map<string, number>();

  constructor(store: RowStore, prefix: string, form: RowForm<T>) {
    this.rows = new Table(store, prefix, form);
    for (const [key, { until }] of this.rows.rows()) this.deadlines.set(key, until);
  }

  get(key: string): T | undefined {
    return this.deadlines.has(key) ? this.rows.get(key) : undefined;
  }

  put(key: string, row: T): void {
    this.rows.put(key, row);
    this.deadlines.set(key, row.until);
  }

  /** Drops what is due, and shows each row to `onExpired` first. */
  expire(epoch: number, onExpired?: (row: T) => void): void {
    for (const [key, until] of this.deadlines) {
      if (until >= epoch) continue;
      const row = onExpired && this.rows.get(key);
      if (row) onExpired(row);
      this.rows.delete(key);
      this.deadlines.delete(key);
    }
  }
}
