// The tables of a catalog. Each class opens its own here, so the catalog also knows the form of every row that a
// snapshot may bring.
import type { RowStore } from '../storage/row-store.js';
import { fitsSchema, type RowForm } from '../storage/rows.js';
import { Cell, ExpiringTable, Table } from '../storage/table.js';

/** The letter that follows the catalog's prefix in each table's keys. It is part of the stored format. */
export const LETTERS = {
  vectorDeadlines: 'D',
  trailPages: 'P',
  bucketUsage: 'Q',
  trailRuns: 'R',
  trailState: 'S',
  trailTail: 'T',
  upkeepState: 'U',
  reports: 'V',
  refreshIndex: 'W',
  refreshState: 'X',
  attempts: 'a',
  backlog: 'b',
  systemRecords: 'c',
  parts: 'd',
  bucketSettings: 'e',
  receiptsToForget: 'f',
  ownership: 'g',
  contentIndex: 'h',
  receipts: 'i',
  recentReceipts: 'j',
  bucketSettingsChecks: 'k',
  leases: 'l',
  expirySweep: 'm',
  nullVersions: 'n',
  nullVersionChecks: 'o',
  credentialLists: 'p',
  partChecks: 'q',
  records: 'r',
  state: 's',
  contentIndexChecks: 't',
  unconfirmedCommits: 'u',
  systemRecordChecks: 'v',
  recordChecks: 'w',
  receiptSweep: 'x',
  receiptChecks: 'y',
  uploadSweep: 'z',
} as const;

export type TableName = keyof typeof LETTERS;

export class CatalogTables {
  private readonly forms = new Map<string, RowForm<unknown>>();

  constructor(
    readonly store: RowStore,
    private readonly prefix: string,
  ) {}

  prefixOf(name: TableName): string {
    return this.prefix + LETTERS[name];
  }

  /** Notes the form of a table's rows, and returns the prefix of their keys. */
  declare(name: TableName, form: RowForm<unknown>): string {
    this.forms.set(LETTERS[name], form);
    return this.prefixOf(name);
  }

  table<T>(name: TableName, form: RowForm<T>): Table<T> {
    return new Table(this.store, this.declare(name, form), form);
  }

  expiringTable<T extends { until: number }>(name: TableName, form: RowForm<T>): ExpiringTable<T> {
    return new ExpiringTable(this.store, this.declare(name, form), form);
  }

  cell<T extends object>(name: TableName, form: RowForm<T>, initial: NoInfer<T>): Cell<T> {
    return new Cell(this.store, this.declare(name, form), form, initial);
  }

  /** Whether this release can read a row of a snapshot. `key` is without the catalog's prefix. */
  canRead(key: string, row: unknown): boolean {
    const form = this.forms.get(key.charAt(0));
    return form !== undefined && fitsSchema(form, row);
  }
}
