// A receipt is the stored result of a change, by key and id. A repeat of the change gets it, and does nothing.
//
// A receipt is in one of two tables:
// - `recentReceipts` holds those of generated ids for their first minute, many to a row. Nearly all are forgotten
//   by then, so they never cost a row of their own.
// - `receipts` holds all others, one to a row, until they expire.
//
// Three more tables only support those two:
// - `receiptChecks` has a check row for each row of `receipts`, since a receipt that disk corruption hid would let
//   its change happen twice.
// - `receiptsToForget` lists the generated ids that clients have released, until no copy of their commits can arrive.
// - `receiptSweep` is one row, with the position of the sweep for expired receipts and the count of recent ones.

import {
  ATTEMPT_EPOCHS,
  addedAlready,
  type ChangeCommand,
  CONTRIBUTOR_ID,
  FIRST_FORMAT,
  ID_EPOCHS,
  isWithin,
  type KeyRange,
  MAX_MOVED_RECEIPTS,
  type MovedReceipt,
  type ObjectRecord,
  type Outcome,
  originOf,
  quote,
  type Receipt,
  receiptHistorySchema,
  SYSTEM_KEY,
  withoutUndefined,
} from '@rdcds/protocol';
import * as z from 'zod';
import { numberKey, plainForm, type RowForm, textKey } from '../storage/rows.js';
import type { Cell, ExpiringTable, Table } from '../storage/table.js';
import { CHECK_FORM } from './checked-table.js';
import { RecentReceipts } from './recent-receipts.js';
import type { CatalogTables } from './tables.js';

/** Each tick checks this many receipts for expiry, and two more for each that was added since the last tick. */
const MIN_SWEEP_ROWS = 64;
const MAX_SWEEP_ROWS = 20_000;

interface StoredReceipt {
  until: number;
  receipt: Receipt;
  generated: boolean;
  /** For a contribution, the vector that it went into. The receipt is kept for as long as that vector exists. */
  vector: { key: string; created: number } | null;
  /** From format 3: the credential that made the change, and the digest of its data. */
  by?: string | undefined;
  digest?: string | undefined;
}

/** The fields that tell a repeat of a change from a different change. */
export interface ChangeIdentity {
  key: string;
  id: string;
  by?: string | undefined;
  digest?: string | null | undefined;
}

const rowSchema = z.tuple([
  z.number(),
  z.boolean(),
  z.string(),
  z.number(),
  z.number(),
  z.number(),
  z.tuple([z.string(), z.number()]).nullable(),
  z.tuple([z.string().nullable(), z.string().nullable()]).optional(),
  receiptHistorySchema.optional(),
]);
type ReceiptRow = z.infer<typeof rowSchema>;

const RECEIPT_FORM: RowForm<StoredReceipt, ReceiptRow> = {
  schema: rowSchema,
  toRow({
    until,
    generated,
    receipt: { kind, version, size, secrecy, history },
    vector,
    by = null,
    digest = null,
  }) {
    const target: ReceiptRow[6] = vector && [vector.key, vector.created];
    const row: ReceiptRow = [until, generated, kind, version, size, secrecy, target];
    if (by ?? digest ?? history) row.push([by, digest]);
    if (history) row.push(history);
    return row;
  },
  fromRow: ([until, generated, kind, version, size, secrecy, vector, sender, history]) => ({
    until,
    receipt: history ? { kind, version, size, secrecy, history } : { kind, version, size, secrecy },
    generated,
    vector: vector && { key: vector[0], created: vector[1] },
    by: sender?.[0] ?? undefined,
    digest: sender?.[1] ?? undefined,
  }),
};

const TO_FORGET_FORM = plainForm(z.strictObject({ until: z.number(), rows: z.array(z.string()) }));

const sweepSchema = z.strictObject({
  cursor: z.string(),
  /** The rows added since the last sweep, less those that clients have asked to forget. */
  growth: z.number(),
  /** The number of recent receipts, which shows if corruption has hidden one. */
  recent: z.number().optional(),
});
const SWEEP_FORM = plainForm(sweepSchema);

/** What receipts need to know of the rest of the catalog. */
export interface ReceiptsContext {
  record(key: string): ObjectRecord | undefined;
  readonly format: number;
}

export class Receipts {
  private readonly recent: RecentReceipts<StoredReceipt>;
  /** An expired row counts as absent, however long the sweep takes to reach it. */
  private readonly rows: Table<StoredReceipt>;
  /** Each check row holds its receipt's `until`. */
  private readonly checks: Table<number>;
  private readonly toForget: ExpiringTable<{ until: number; rows: string[] }>;
  private readonly sweeping: Cell<z.infer<typeof sweepSchema>>;

  constructor(
    private readonly tables: CatalogTables,
    private readonly catalog: ReceiptsContext,
  ) {
    this.recent = new RecentReceipts(tables, RECEIPT_FORM);
    this.rows = tables.table('receipts', RECEIPT_FORM);
    this.checks = tables.table('receiptChecks', CHECK_FORM);
    this.toForget = tables.expiringTable('receiptsToForget', TO_FORGET_FORM);
    this.sweeping = tables.cell('receiptSweep', SWEEP_FORM, { cursor: '', growth: 0 });
    if (this.recent.size !== (this.sweeping.value.recent ?? 0))
      tables.store.failAsDamaged('the recent receipts and their count disagree');
  }

  /**
   * If the id has been used, returns the first change's receipt, or a conflict if this is a different change. For a
   * contribution, `created` names its vector, so that a repeat is recognised even after the vector is deleted.
   */
  outcomeOfRepeat(identity: ChangeIdentity, epoch: number, created?: number): Outcome | undefined {
    const { key, id } = identity;
    const row = this.find(rowKey(key, id), epoch);
    if (!row) return undefined;
    const { vector } = row;
    // A caller's id, such as "alice", may be used again in a new vector under the same key. A generated id may not.
    const isSameChange = row.generated || !vector || vector.created === created || this.isAlive(vector);
    if (!isSameChange) return undefined;
    const difference = differenceOf(row, identity);
    if (!difference) return { receipt: row.receipt };
    if (row.by && id.startsWith(CONTRIBUTOR_ID)) return { rejection: addedAlready(key, row.by) };
    const message = `The id ${quote(id)} was used on ${quote(key)} ${difference}. Nothing was written: choose another id.`;
    return { rejection: { code: 'CONFLICT', message } };
  }

  remember(change: ChangeCommand, receipt: Receipt, epoch: number, index: number): void {
    const { key, id, generated, operation, by, digest } = change;
    const vector = operation.kind === 'add' ? { key, created: operation.created } : null;
    const name = rowKey(key, id);
    const row = { until: epoch + ID_EPOCHS, receipt, generated, vector, by, digest };
    if (generated && !this.recent.isFull && !this.isAtFirstFormat) {
      this.recent.add(name, row, epoch, index);
      this.sweeping.edit().recent = this.recent.size;
    } else this.put(name, row);
  }

  forget(changes: readonly (readonly [key: string, id: string])[], index: number, epoch: number): void {
    const rows = changes.map(([key, id]) => rowKey(key, id));
    this.toForget.put(numberKey(index), { until: epoch + ATTEMPT_EPOCHS, rows });
    this.sweeping.edit().growth -= rows.filter((key) => !this.recent.has(key)).length;
  }

  /** Returns a receipt in the form that another group takes, or undefined if there is none. */
  toMove(key: string, id: string, epoch: number): MovedReceipt | undefined {
    const row = this.find(rowKey(key, id), epoch);
    if (!row) return undefined;
    const { receipt, generated, vector, by, digest } = row;
    const record = vector && this.isAlive(vector) ? this.catalog.record(key) : undefined;
    // If the receipt's vector is gone, it names vector 0, which never exists. The id is then free in the other
    // group too.
    return {
      key,
      id,
      generated,
      ...receipt,
      vector: vector && (record ? originOf(record) : 0),
      ...withoutUndefined({ by, digest }),
    };
  }

  /** Returns a page of the receipts in a key range. Rows are ordered by id, so the pages walk through all receipts. */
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

  receive({ key, id, generated, vector, by, digest, ...receipt }: MovedReceipt, epoch: number): void {
    const name = rowKey(key, id);
    const target = vector === null ? null : { key, created: vector };
    const row = { until: epoch + ID_EPOCHS, receipt, generated, vector: target, by, digest };
    // A recent receipt has a generated id, so it is for this same change and need not be stored again.
    if (!this.recent.has(name)) this.put(name, row);
  }

  expire(epoch: number): void {
    this.toForget.expire(epoch, ({ rows }) => {
      for (const key of rows) if (!this.recent.delete(key) && this.rows.get(key)?.generated) this.delete(key);
    });
    for (const [key, row] of this.recent.beginEpoch(epoch)) this.put(key, row);
    if (this.sweeping.value.recent) this.sweeping.edit().recent = this.recent.size;
    this.sweep(epoch);
  }

  /** Format 1 has only the table `receipts`, and replaying its log must give the rows that release 0.1.0 made. */
  private get isAtFirstFormat(): boolean {
    return this.catalog.format === FIRST_FORMAT;
  }

  /** The receipt under that row key, unless it has expired. */
  private find(name: string, epoch: number): StoredReceipt | undefined {
    const row = this.recent.get(name) ?? this.checkedRow(name);
    return row && !this.isOutOfDate(row, epoch) ? row : undefined;
  }

  /** A receipt from format 1 has no check row until the sweep reaches it. */
  private checkedRow(name: string): StoredReceipt | undefined {
    const row = this.rows.get(name);
    const until = this.checks.get(name);
    if (until !== undefined && until !== row?.until)
      this.tables.store.failAsDamaged('a receipt and its check row disagree');
    return row;
  }

  private put(key: string, row: StoredReceipt): void {
    this.rows.put(key, row);
    if (!this.isAtFirstFormat) this.checks.put(key, row.until);
    this.sweeping.edit().growth++;
  }

  private delete(key: string): void {
    this.rows.delete(key);
    this.checks.delete(key);
  }

  private sweep(epoch: number): void {
    const { cursor, growth } = this.sweeping.value;
    const limit = Math.min(MAX_SWEEP_ROWS, MIN_SWEEP_ROWS + 2 * Math.max(0, growth));
    const rows = this.rows.scan(cursor, limit);
    for (const [key, row] of rows) {
      if (this.isOutOfDate(row, epoch)) this.delete(key);
      else if (!this.isAtFirstFormat && this.checks.get(key) === undefined) this.checks.put(key, row.until);
    }
    Object.assign(this.sweeping.edit(), { cursor: rows[limit - 1]?.[0] ?? '', growth: 0 });
  }

  private isOutOfDate({ until, vector }: StoredReceipt, epoch: number): boolean {
    return until < epoch && !(vector && this.isAlive(vector));
  }

  private isAlive({ key, created }: { key: string; created: number }): boolean {
    const record = this.catalog.record(key);
    return record !== undefined && (record.created === created || record.origin === created);
  }
}

/**
 * Says how a change differs from the one that first used its id. Receipts from before format 3 have nothing to compare.
 */
function differenceOf(first: StoredReceipt, { by, digest }: ChangeIdentity): string | undefined {
  if (first.by && by && first.by !== by) return 'by another credential';
  return first.digest && digest && first.digest !== digest ? 'for other data' : undefined;
}

// The id comes first because one client's generated ids are consecutive, so their rows share pages on disk.
function rowKey(key: string, id: string): string {
  const idKey = textKey(id);
  return idKey + textKey(key) + String.fromCharCode(idKey.length - 1);
}

function parseRowKey(name: string): [key: string, id: string] {
  const bytes = Buffer.from(name, 'latin1');
  const idBytes = (bytes.at(-1) as number) + 1;
  return [bytes.toString('utf8', idBytes, bytes.length - 1), bytes.toString('utf8', 0, idBytes)];
}
