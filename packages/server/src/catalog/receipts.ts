import {
  ATTEMPT_EPOCHS,
  type ChangeCommand,
  ID_EPOCHS,
  isWithin,
  type KeyRange,
  MAX_MOVED_RECEIPTS,
  type MovedReceipt,
  type ObjectRecord,
  originOf,
  type Receipt,
  SINCE_FORMAT,
  SYSTEM_KEY,
} from '@rdcds/protocol';
import * as z from 'zod';
import type { RowStore } from '../storage/row-store.js';
import { numberKey, plainForm, type RowForm, textKey } from '../storage/rows.js';
import { Cell, ExpiringTable, Table } from '../storage/table.js';
import { pageForm, RecentReceipts } from './recent-receipts.js';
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
export const RECENT_FORM = pageForm(RECEIPT_FORM);

const sweepSchema = z.strictObject({
  cursor: z.string(),
  /** How many more rows were added than settled since the last sweep. */
  growth: z.number(),
  /** The count of recent receipts, which is their witness. */
  recent: z.number().optional(),
});
export const SWEEP_FORM = plainForm(sweepSchema);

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
  private readonly recent: RecentReceipts<Remembered>;
  private readonly sweeping: Cell<z.infer<typeof sweepSchema>>;

  constructor(
    private readonly store: RowStore,
    prefix: string,
    private readonly catalog: ReceiptsContext,
  ) {
    this.rows = new Table(store, `${prefix}i`, RECEIPT_FORM);
    this.settled = new ExpiringTable(store, `${prefix}f`, SETTLED_FORM);
    this.witnesses = new Table(store, `${prefix}y`, WITNESS_FORM);
    this.sweeping = new Cell(store, `${prefix}x`, SWEEP_FORM, { cursor: '', growth: 0 });
    this.recent = new RecentReceipts(store, `${prefix}j`, RECENT_FORM);
    if (this.recent.size !== (this.sweeping.value.recent ?? 0))
      store.failAsDamaged('the recent receipts and their count disagree');
  }

  /** With `created`, it also finds a contribution to that vector which is sent again after it has gone. */
  find(key: string, id: string, epoch: number, created?: number): Receipt | undefined {
    const name = rowKey(key, id);
    const row = this.recent.get(name) ?? this.witnessed(name);
    if (!row || this.isOutOfDate(row, epoch)) return undefined;
    const { vector } = row;
    // A name like "alice" is free again in a new vector. A generated id only ever means one change.
    const isSameChange = row.generated || !vector || vector.created === created || this.isAlive(vector);
    return isSameChange ? row.receipt : undefined;
  }

  remember(change: ChangeCommand, receipt: Receipt, epoch: number, index: number): void {
    const { key, id, generated, operation } = change;
    const vector = operation.kind === 'add' ? { key, created: operation.created } : null;
    const [name, row] = [rowKey(key, id), { until: epoch + ID_EPOCHS, receipt, generated, vector }];
    if (generated && !this.recent.isFull && this.catalog.format >= SINCE_FORMAT.recentReceipts) {
      this.recent.add(name, row, epoch, index);
      this.sweeping.edit().recent = this.recent.size;
    } else this.put(name, row);
  }

  forget(changes: readonly (readonly [key: string, id: string])[], index: number, epoch: number): void {
    const rows = changes.map(([key, id]) => rowKey(key, id));
    this.settled.put(numberKey(index), { until: epoch + ATTEMPT_EPOCHS, rows });
    this.sweeping.edit().growth -= rows.filter((key) => !this.recent.has(key)).length;
  }

  /** In the form in which another group takes it. Undefined if it would count as absent there. */
  toMove(key: string, id: string, epoch: number): MovedReceipt | undefined {
    const name = rowKey(key, id);
    const row = this.recent.get(name) ?? this.witnessed(name);
    if (!row || this.isOutOfDate(row, epoch)) return undefined;
    const { receipt, generated, vector } = row;
    const record = vector && this.isAlive(vector) ? this.catalog.record(key) : undefined;
    // A name that is free again must be so in the other group too, so it is bound to a vector that never was.
    return { key, id, generated, ...receipt, vector: vector && (record ? originOf(record) : 0) };
  }

  /** Those of a range. They are ordered by id, so it takes a walk through all. */
  page(range: KeyRange, cursor: string, epoch: number): { receipts: MovedReceipt[]; next: string | null } {
    const stored = this.rows.scan(cursor, MAX_MOVED_RECEIPTS).map(([name]) => name);
    const names = [...new Set([...stored, ...this.recent.keysFrom(cursor, MAX_MOVED_RECEIPTS)])]
      .sort()
      .slice(0, MAX_MOVED_RECEIPTS);
    const receipts = names
      .map(parseRowKey)
      .flatMap(
        ([key, id]) => (key !== SYSTEM_KEY && isWithin(key, range) && this.toMove(key, id, epoch)) || [],
      );
    return { receipts, next: names.length === MAX_MOVED_RECEIPTS ? `${names.at(-1)}\0` : null };
  }

  receive({ key, id, generated, vector, ...receipt }: MovedReceipt, epoch: number): void {
    const name = rowKey(key, id);
    const row = {
      until: epoch + ID_EPOCHS,
      receipt,
      generated,
      vector: vector === null ? null : { key, created: vector },
    };
    // A recent one is that of a generated id, and so of this very change.
    if (!this.recent.has(name)) this.put(name, row);
  }

  expire(epoch: number): void {
    this.settled.expire(epoch, ({ rows }) => {
      for (const key of rows) if (!this.recent.delete(key) && this.rows.get(key)?.generated) this.delete(key);
    });
    for (const [key, row] of this.recent.beginEpoch(epoch)) this.put(key, row);
    if (this.sweeping.value.recent) this.sweeping.edit().recent = this.recent.size;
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

  private put(key: string, row: Remembered): void {
    this.rows.put(key, row);
    if (this.hasWitnesses) this.witnesses.put(key, row.until);
    this.sweeping.edit().growth++;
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
    const record = this.catalog.record(key);
    return record !== undefined && (record.created === created || record.origin === created);
  }
}

// The id comes first because one client's generated ids are consecutive, and so share pages on disk.
function rowKey(key: string, id: string): string {
  const idKey = textKey(id);
  return idKey + textKey(key) + String.fromCharCode(idKey.length - 1);
}

function parseRowKey(name: string): [key: string, id: string] {
  const bytes = Buffer.from(name, 'latin1');
  const idBytes = (bytes.at(-1) as number) + 1;
  return [bytes.toString('utf8', idBytes, bytes.length - 1), bytes.toString('utf8', 0, idBytes)];
}
