import * as z from 'zod';
import type { Row, RowStore, Scanner } from '../storage/row-store.js';
import { plainForm, type RowForm } from '../storage/rows.js';
import { Table } from '../storage/table.js';

export const WITNESS_FORM = plainForm(z.number());

/**
 * Rot in the database's own structure can hide a row, or bring back an old one, and fail no checksum. So each
 * row's version is also kept in a witness row, far away, that must agree.
 */
export class WitnessedTable<T extends { version: number }> {
  private readonly rows: Table<T>;
  private readonly witnesses: Table<number>;

  constructor(
    private readonly store: RowStore,
    prefix: string,
    witnessPrefix: string,
    form: RowForm<T>,
    /** A row that lies between the two, if there is one. */
    private readonly landmark?: string,
  ) {
    this.rows = new Table(store, prefix, form);
    this.witnesses = new Table(store, witnessPrefix, WITNESS_FORM);
  }

  get(key: string): T | undefined {
    const row = this.rows.get(key);
    if (row?.version !== this.witnesses.get(key)) this.disagree();
    if (!row) this.checkLandmark();
    return row;
  }

  /** Rot may make it an old row, or none. */
  getUnwitnessed(key: string): T | undefined {
    return this.rows.get(key);
  }

  scan(from: string, limit: number, to: string): Row<T>[] {
    return this.scanner(from, to)(from, limit);
  }

  scanner(from: string, to: string): Scanner<T> {
    this.checkLandmark();
    const [scanRows, scanWitnesses] = [this.rows.scanner(from, to), this.witnesses.scanner(from, to)];
    return (start, limit) => {
      const [rows, witnesses] = [scanRows(start, limit), scanWitnesses(start, limit)];
      if (rows.length !== witnesses.length || rows.some(([, row], at) => row.version !== witnesses[at]?.[1]))
        this.disagree();
      return rows;
    };
  }

  put(key: string, row: T): void {
    this.rows.put(key, row);
    this.witnesses.put(key, row.version);
  }

  delete(key: string): void {
    this.rows.delete(key);
    this.witnesses.delete(key);
  }

  private checkLandmark(): void {
    if (this.landmark) this.store.checkLandmark(this.landmark);
  }

  disagree(): never {
    return this.store.failAsDamaged('a record and its witness disagree');
  }
}
