import type { RowStore } from '../storage/row-store.js';
import type { RowForm } from '../storage/rows.js';
import { Table } from '../storage/table.js';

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
