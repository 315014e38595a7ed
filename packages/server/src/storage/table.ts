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
  unreferencedBlobs: 'f',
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

/** The rows under one prefix. Values are shared and not copied, so callers must replace them, and never mutate them. */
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

  /** Prepares for many scans within one range. The scanner is valid only until the next change. */
  scanner(from: string, to: string): Scanner<T> {
    const { prefix } = this;
    const scan = this.store.scanner(prefix + from, prefix + to, this.form);
    return (start, limit) =>
      scan(prefix + start, limit).map(([key, value]) => [key.slice(prefix.length), value as T]);
  }

  /** The keys before `to`, or about `limit` of them, in no order. */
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

/** A single row that is kept in memory and written once per flush. Assign its fields, but never mutate their values. */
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

  /** The live value, which also shows later edits. */
  get value(): Readonly<T> {
    return this.current;
  }

  /** Returns the value to assign to, and schedules its write. The assignment must come before any `await`. */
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

/** Rows that are dropped after the epoch in their `until`. They must be short-lived, as all keys are kept in memory. */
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

  /** Drops the rows that have expired, after passing each to `onExpired`. */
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
