import {
  ATTEMPT_EPOCHS,
  type ChangeCommand,
  ID_EPOCHS,
  type ObjectRecord,
  type Receipt,
  SINCE_FORMAT,
} from '@rdcds/protocol';
import { z } from 'zod';
import type { RowStore } from '../storage/row-store.js';
import { numberKey, plainForm, type RowForm, textKey } from '../storage/rows.js';
import { Cell, ExpiringTable, Table } from '../storage/table.js';
import { WITNESS_FORM } from './witnessed.js';

/** Rows that a tick looks at for being out of date: a few, and two for each that has been added. */
const MIN_SWEEP_ROWS = 64;
const MAX_SWEEP_ROWS = 20_000;

interface Remembered {
  until: number;
  receipt: Receipt;
  generated: boolean;
  /** The vector that this contribution went into. Its id lasts as long as that does. */
  vector: { key: string; created: number } | null;
}

type ReceiptRow = [
  until: number,
  generated: boolean,
  kind: string,
  version: number,
  size: number,
  secrecy: number,
  vector: [key: string, created: number] | null,
];

export const RECEIPT_FORM: RowForm<Remembered, ReceiptRow> = {
  schema: z.tuple([
    z.number(),
    z.boolean(),
    z.string(),
    z.number(),
    z.number(),
    z.number(),
    z.tuple([z.string(), z.number()]).nullable(),
  ]),
  toRow({ until, generated, receipt: { kind, version, size, secrecy }, vector }) {
    return [until, generated, kind, version, size, secrecy, vector && [vector.key, vector.created]];
  },
  fromRow: ([until, generated, kind, version, size, secrecy, vector]) => ({
    until,
    receipt: { kind, version, size, secrecy },
    generated,
    vector: vector && { key: vector[0], created: vector[1] },
  }),
};

export const SETTLED_FORM = plainForm(z.strictObject({ until: z.number(), rows: z.array(z.string()) }));
export const SWEEP_FORM = plainForm(z.strictObject({ cursor: z.string(), growth: z.number() }));

/** What receipts need to know of the rest of the catalog. */
export interface ReceiptsContext {
  record(key: string): ObjectRecord | undefined;
  readonly format: number;
}

/**
 * The changes that succeeded, by id, so that a repeat gets the first result. A receipt that rot has hidden
 * would let its change happen again, so each has a witness, as records do. Format 1 has none, since a release
 * that knows only that would leave them behind. After an upgrade the sweep adds them.
 */
export class Receipts {
  /** One that is out of date counts as absent, however long the sweep takes to come to it. */
  private readonly rows: Table<Remembered>;
  /** Each receipt's `until`. */
  private readonly witnesses: Table<number>;
  /** Generated ids whose sender has its answer: kept only until stray copies of the commit expire. */
  private readonly settled: ExpiringTable<{ until: number; rows: string[] }>;
  /** `growth` is how many more rows were added than settled since the last sweep. */
  private readonly sweeping: Cell<{ cursor: string; growth: number }>;

  constructor(
    private readonly store: RowStore,
    prefix: string,
    private readonly catalog: ReceiptsContext,
  ) {
    this.rows = new Table(store, `${prefix}i`, RECEIPT_FORM);
    this.settled = new ExpiringTable(store, `${prefix}f`, SETTLED_FORM);
    this.witnesses = new Table(store, `${prefix}y`, WITNESS_FORM);
    this.sweeping = new Cell(store, `${prefix}x`, SWEEP_FORM, { cursor: '', growth: 0 });
  }

  /** With `created`, it also finds a contribution to that vector which is sent again after it has gone. */
  find(key: string, id: string, epoch: number, created?: number): Receipt | undefined {
    const row = this.witnessed(rowKey(key, id));
    if (!row || this.isOutOfDate(row, epoch)) return undefined;
    const { vector } = row;
    // A name like "alice" is free again in a new vector. A generated id only ever means one change.
    const isSameChange = row.generated || !vector || vector.created === created || this.isAlive(vector);
    return isSameChange ? row.receipt : undefined;
  }

  remember({ key, id, generated, operation }: ChangeCommand, receipt: Receipt, epoch: number): void {
    const vector = operation.kind === 'add' ? { key, created: operation.created } : null;
    const [row, until] = [rowKey(key, id), epoch + ID_EPOCHS];
    this.rows.put(row, { until, receipt, generated, vector });
    if (this.hasWitnesses) this.witnesses.put(row, until);
    this.sweeping.edit().growth++;
  }

  forget(changes: readonly (readonly [key: string, id: string])[], index: number, epoch: number): void {
    const rows = changes.map(([key, id]) => rowKey(key, id));
    this.settled.put(numberKey(index), { until: epoch + ATTEMPT_EPOCHS, rows });
    this.sweeping.edit().growth -= rows.length;
  }

  expire(epoch: number): void {
    this.settled.expire(epoch, ({ rows }) => {
      for (const key of rows) if (this.rows.get(key)?.generated) this.delete(key);
    });
    this.sweep(epoch);
  }

  private get hasWitnesses(): boolean {
    return this.catalog.format >= SINCE_FORMAT.receiptWitnesses;
  }

  private witnessed(key: string): Remembered | undefined {
    const row = this.rows.get(key);
    const until = this.hasWitnesses ? this.witnesses.get(key) : undefined;
    if (until !== undefined && until !== row?.until)
      this.store.failAsDamaged('a receipt and its witness disagree');
    return row;
  }

  private delete(key: string): void {
    this.rows.delete(key);
    if (this.hasWitnesses) this.witnesses.delete(key);
  }

  private sweep(epoch: number): void {
    const { cursor, growth } = this.sweeping.value;
    const limit = Math.min(MAX_SWEEP_ROWS, MIN_SWEEP_ROWS + 2 * Math.max(0, growth));
    const rows = this.rows.scan(cursor, limit);
    for (const [key, row] of rows) {
      if (this.isOutOfDate(row, epoch)) this.delete(key);
      else if (this.hasWitnesses && this.witnesses.get(key) === undefined) this.witnesses.put(key, row.until);
    }
    Object.assign(this.sweeping.edit(), { cursor: rows[limit - 1]?.[0] ?? '', growth: 0 });
  }

  private isOutOfDate({ until, vector }: Remembered, epoch: number): boolean {
    return until < epoch && !(vector && this.isAlive(vector));
  }

  private isAlive({ key, created }: { key: string; created: number }): boolean {
    return this.catalog.record(key)?.created === created;
  }
}

// The id comes first because one client's generated ids are consecutive, and so share pages on disk.
function rowKey(key: string, id: string): string {
  const idKey = textKey(id);
  return idKey + textKey(key) + String.fromCharCode(idKey.length - 1);
}
