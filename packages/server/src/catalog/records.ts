import { type ObjectRecord, type VectorState, vectorStateSchema } from '@rdcds/protocol';
import { z } from 'zod';
import type { RowStore } from '../storage/row-store.js';
import { PAST_ALL_KEYS, plainForm, type RowForm, textKey } from '../storage/rows.js';
import { Table } from '../storage/table.js';

type RecordRow = [
  key: string,
  size: number,
  version: number,
  created: number,
  secrecy: number,
  modified: number,
  shares: number[],
  vector: VectorState | null,
];

export const RECORD_FORM: RowForm<ObjectRecord, RecordRow> = {
  schema: z.tuple([
    z.string(),
    z.number(),
    z.number(),
    z.number(),
    z.number(),
    z.number(),
    z.array(z.number()),
    vectorStateSchema.strict().nullable(),
  ]),
  toRow({ key, size, version, created, secrecy, modified, shares, vector }) {
    return [key, size, version, created, secrecy, modified, shares, vector ?? null];
  },
  fromRow([key, size, version, created, secrecy, modified, shares, vector]) {
    const record: ObjectRecord = { key, size, version, created, secrecy, modified, shares };
    if (vector) record.vector = vector;
    return record;
  },
};

export const WITNESS_FORM = plainForm(z.number());

/**
 * The objects, by key. Rot in the database's own structure can hide a row, or bring back an old one, and
 * fail no checksum. So each record's version is also kept in a witness row, far away, that must agree.
 */
export class Records {
  private readonly rows: Table<ObjectRecord>;
  private readonly witnesses: Table<number>;

  constructor(
    private readonly store: RowStore,
    prefix: string,
  ) {
    this.rows = new Table(store, `${prefix}r`, RECORD_FORM);
    this.witnesses = new Table(store, `${prefix}w`, WITNESS_FORM);
  }

  get(key: string): ObjectRecord | undefined {
    const record = this.rows.get(textKey(key));
    if (record?.version !== this.witnesses.get(textKey(key))) this.disagree();
    return record;
  }

  /** In UTF-8 byte order. */
  list(prefix: string, after: string, limit: number): ObjectRecord[] {
    const [first, last] = [textKey(prefix), textKey(after)];
    const [from, to] = [first > last ? first : `${last}\0`, first + PAST_ALL_KEYS];
    if (from >= to) return [];
    const records = this.rows.scan(from, limit, to).map(([, record]) => record);
    const versions = this.witnesses.scan(from, limit, to).map(([, version]) => version);
    if (
      records.length !== versions.length ||
      records.some(({ version }, index) => version !== versions[index])
    ) {
      this.disagree();
    }
    return records;
  }

  put(record: ObjectRecord): void {
    const key = textKey(record.key);
    this.rows.put(key, record);
    this.witnesses.put(key, record.version);
  }

  delete(key: string): void {
    this.rows.delete(textKey(key));
    this.witnesses.delete(textKey(key));
  }

  private disagree(): never {
    return this.store.failAsDamaged('a record and its witness disagree');
  }
}
