import * as z from 'zod';
import type { Row, Scanner } from '../storage/row-store.js';
import { plainForm, type RowForm } from '../storage/rows.js';
import type { Table } from '../storage/table.js';
import type { CatalogTables, TableName } from './tables.js';

export const CHECK_FORM = plainForm(z.number());

/**
 * A table that detects lost rows. Corruption of LMDB's own pages can hide a row, or bring back an old one, without
 * failing any checksum. So each row's version is also stored in a check row, in a distant part of the database, and
 * the node stops if the two disagree.
 */
export class CheckedTable<T extends { version: number }> {
  private readonly rows: Table<T>;
  private readonly checks: Table<number>;

  constructor(
    private readonly tables: CatalogTables,
    name: TableName,
    checksName: TableName,
    form: RowForm<T>,
    /** The key of a row that sorts between the two tables. Corruption that hides both rows hides this one too. */
    private readonly sentinel?: string,
  ) {
    this.rows = tables.table(name, form);
    this.checks = tables.table(checksName, CHECK_FORM);
  }

  get(key: string): T | undefined {
    const row = this.rows.get(key);
    if (row?.version !== this.checks.get(key)) this.disagree();
    if (!row) this.checkSentinel();
    return row;
  }

  scan(from: string, limit: number, to: string): Row<T>[] {
    return this.scanner(from, to)(from, limit);
  }

  scanner(from: string, to: string): Scanner<T> {
    this.checkSentinel();
    const [scanRows, scanChecks] = [this.rows.scanner(from, to), this.checks.scanner(from, to)];
    return (start, limit) => {
      const [rows, checks] = [scanRows(start, limit), scanChecks(start, limit)];
      if (rows.length !== checks.length || rows.some(([, row], at) => row.version !== checks[at]?.[1]))
        this.disagree();
      return rows;
    };
  }

  put(key: string, row: T): void {
    this.rows.put(key, row);
    this.checks.put(key, row.version);
  }

  delete(key: string): void {
    this.rows.delete(key);
    this.checks.delete(key);
  }

  private checkSentinel(): void {
    if (this.sentinel) this.tables.store.checkSentinel(this.sentinel);
  }

  disagree(): never {
    return this.tables.store.failAsDamaged('a record and its check row disagree');
  }
}
