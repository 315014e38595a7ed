import {
  ATTEMPT_EPOCHS,
  type ChangeCommand,
  ID_EPOCHS,
  type ObjectRecord,
  type Receipt,
} from '@rdcds/protocol';
import { numberKey, textKey } from '../storage/rows.js';
import type { Store } from '../storage/store.js';
import { ExpiringTable } from './expiring-table.js';

interface ReceiptRow {
  until: number;
  receipt: Receipt;
  generated: boolean;
  /** The vector that this contribution went into. Its id lasts exactly as long as that does. */
  vector?: { key: string; created: number };
}

/** The changes that succeeded, by id, so that a repeat gets the first result. */
export class Receipts {
  private readonly rows: ExpiringTable<ReceiptRow>;
  /** Generated ids whose sender has its answer: kept only until stray copies of the commit expire. */
  private readonly settled: ExpiringTable<{ until: number; rows: string[] }>;

  constructor(
    store: Store,
    prefix: string,
    private readonly recordOf: (key: string) => ObjectRecord | undefined,
  ) {
    this.rows = new ExpiringTable(store, `${prefix}i`);
    this.settled = new ExpiringTable(store, `${prefix}f`);
  }

  find(key: string, id: string): Receipt | undefined {
    const row = this.rows.get(rowKey(key, id));
    // A name like "alice" is free again in a new vector. A generated id only ever means one change.
    return row && (row.generated || !row.vector || this.isAlive(row.vector)) ? row.receipt : undefined;
  }

  /** Also finds a contribution that is sent again after its vector has gone. */
  findRepeated({ key, id, operation }: ChangeCommand): Receipt | undefined {
    const row = this.rows.get(rowKey(key, id));
    const isSameVector = operation.kind === 'add' && operation.created === row?.vector?.created;
    return isSameVector ? row.receipt : this.find(key, id);
  }

  remember({ key, id, generated, operation }: ChangeCommand, receipt: Receipt, epoch: number): void {
    const row: ReceiptRow = { until: epoch + ID_EPOCHS, receipt, generated };
    if (operation.kind === 'add') row.vector = { key, created: operation.created };
    this.rows.put(rowKey(key, id), row);
  }

  forget(changes: readonly { key: string; id: string }[], index: number, epoch: number): void {
    const rows = changes.map(({ key, id }) => rowKey(key, id));
    this.settled.put(numberKey(index), { until: epoch + ATTEMPT_EPOCHS, rows });
  }

  expire(epoch: number): void {
    for (const key of this.settled.expire(epoch).flatMap(([, { rows }]) => rows)) {
      const row = this.rows.get(key);
      if (row?.generated) this.rows.delete(key, row);
    }
    for (const [key, row] of this.rows.expire(epoch)) {
      if (row.vector && this.isAlive(row.vector)) this.rows.put(key, { ...row, until: epoch + ID_EPOCHS });
    }
  }

  private isAlive({ key, created }: { key: string; created: number }): boolean {
    return this.recordOf(key)?.created === created;
  }
}

// The id comes first because one client's generated ids are consecutive, and so share pages on disk.
function rowKey(key: string, id: string): string {
  const idKey = textKey(id);
  return idKey + textKey(key) + idKey.length.toString(16).padStart(3, '0');
}
