import { numberKey } from '../storage/rows.js';
import type { Store } from '../storage/store.js';
import { Table } from '../storage/table.js';

/** Bounds the pause that one tick can cause. What is left over goes with the next. */
const MAX_EXPIRIES_PER_TICK = 20_000;

/** Rows that are dropped after the epoch in their `until`. */
export class ExpiringTable<T extends { until: number }> {
  private readonly rows: Table<T>;
  private readonly deadlines: Table<null>;

  constructor(store: Store, prefix: string) {
    this.rows = new Table(store, `${prefix}r`);
    this.deadlines = new Table(store, `${prefix}x`);
  }

  get(key: string): T | undefined {
    return this.rows.get(key);
  }

  put(key: string, row: T, previous: T | undefined = this.get(key)): void {
    if (previous) this.deadlines.delete(numberKey(previous.until) + key);
    this.rows.put(key, row);
    this.deadlines.put(numberKey(row.until) + key, null);
  }

  delete(key: string, row: T): void {
    this.deadlines.delete(numberKey(row.until) + key);
    this.rows.delete(key);
  }

  /** Drops what is due, and returns it. */
  expire(epoch: number): [key: string, row: T][] {
    const now = numberKey(epoch);
    return this.deadlines.scan('', MAX_EXPIRIES_PER_TICK, now).flatMap(([deadline]): [string, T][] => {
      const key = deadline.slice(now.length);
      const row = this.rows.get(key);
      this.deadlines.delete(deadline);
      this.rows.delete(key);
      return row ? [[key, row]] : [];
    });
  }
}
