import { MAX_NODES } from '@rdcds/coding/shares';
import {
  type Address,
  groupOf,
  MIB,
  type ObjectRecord,
  type RecordExtras,
  recordExtrasSchema,
  type Space,
  SYSTEM_KEY,
  type VectorState,
  vectorStateSchema,
  withoutUndefined,
} from '@rdcds/protocol';
import * as z from 'zod';
import type { RowStore } from '../storage/row-store.js';
import { numberKey, PAST_ALL_KEYS, type RowForm, textKey } from '../storage/rows.js';
import { WitnessedTable } from './witnessed.js';

/** A page of a listing ends early once its attributes take this much. */
export const PAGE_SEALED_BYTES = MIB;
/** Rows to read after a jump over a group of keys, since the next group may be as large. */
const ROWS_AFTER_JUMP = 4;

const SPACE_LETTERS: Record<Space, string> = { sealing: 'k', bucket: 'b', upload: 'u' };

type RecordRow = [
  key: string,
  size: number,
  version: number,
  created: number,
  secrecy: number,
  modified: number,
  shares: number[],
  vector: VectorState | null,
  extras?: RecordExtras,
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
    recordExtrasSchema.strict().optional(),
  ]),
  toRow(record) {
    const { key, size, version, created, secrecy, modified, shares, vector } = record;
    const { slot, stamp, sealed, computed, parts, expiry, depth, masked, changed, shown, origin } = record;
    const row: RecordRow = [key, size, version, created, secrecy, modified, shares, vector ?? null];
    if ((slot ?? stamp ?? sealed ?? parts ?? depth ?? masked ?? origin) !== undefined)
      row.push(
        withoutUndefined({
          slot,
          stamp,
          sealed,
          computed,
          parts,
          expiry,
          depth,
          masked,
          changed,
          shown,
          origin,
        }),
      );
    return row;
  },
  fromRow([key, size, version, created, secrecy, modified, shares, vector, extras]) {
    const record: ObjectRecord = { key, size, version, created, secrecy, modified, shares };
    if (vector) record.vector = vector;
    return extras ? Object.assign(record, extras) : record;
  },
};

export interface Query {
  prefix: string;
  after: string;
  limit: number;
  delimiter?: string | null | undefined;
  space?: Space | null | undefined;
  afterNumber?: number | null | undefined;
  /** Only keys from this one on, and before `until`. */
  from?: string | null | undefined;
  until?: string | null | undefined;
}

export interface Page {
  /** A text is a common prefix. */
  entries: (ObjectRecord | string)[];
  more: boolean;
}

/** The users' objects by key, and the system's by space, key and number. */
export class Records {
  private readonly users: WitnessedTable<ObjectRecord>;
  private readonly system: WitnessedTable<ObjectRecord>;

  constructor(store: RowStore, prefix: string, stateRow: string) {
    this.users = new WitnessedTable(store, `${prefix}r`, `${prefix}w`, RECORD_FORM, stateRow);
    this.system = new WitnessedTable(store, `${prefix}c`, `${prefix}v`, RECORD_FORM, stateRow);
  }

  get(address: Address): ObjectRecord | undefined {
    return this.tableOf(address.slot).get(rowKey(address));
  }

  guess(key: string): ObjectRecord | undefined {
    return this.users.getUnwitnessed(textKey(key));
  }

  /** The record that has this content under this key, be it a user's or the system's. */
  ownerOf(key: string, created: number, mayHaveMoved: boolean): ObjectRecord | undefined {
    if (key === SYSTEM_KEY) {
      const keys = this.list({ space: 'sealing', prefix: '', after: '', limit: MAX_NODES });
      return keys.find((record) => record.created === created);
    }
    const record = this.get({ key });
    if (record?.created === created) return record;
    const upload = this.get({ key, slot: ['upload', created] });
    if (upload?.created === created) return upload;
    if (!mayHaveMoved) return undefined;
    // An upload that came from another group is in the slot of its origin.
    const uploads = this.list({
      space: 'upload',
      prefix: key,
      after: '',
      until: `${key}\x01`,
      limit: Number.MAX_SAFE_INTEGER,
    });
    return uploads.find((other) => other.created === created && other.key === key);
  }

  /** In UTF-8 byte order. */
  list(query: Omit<Query, 'delimiter'>): ObjectRecord[] {
    const [from, to] = boundsOf(query, query.prefix);
    return this.tableOf(query.space)
      .scan(from, query.limit, to)
      .map(([, record]) => record);
  }

  /** Of the keys that start with `within`. It jumps over the keys that a common prefix stands for. */
  page(query: Query, within: string): Page {
    const { prefix, limit, space } = query;
    const delimiter = space ? null : query.delimiter;
    const entries: Page['entries'] = [];
    const pastGroup = (group: string): string => textKey(group) + PAST_ALL_KEYS;
    let [from, to] = boundsOf(query, within);
    const firstGroup = groupOf(query.after, prefix, delimiter);
    if (firstGroup !== undefined && pastGroup(firstGroup) > from) from = pastGroup(firstGroup);

    const scan = this.tableOf(space).scanner(from, to);
    let sealedBytes = 0;
    for (let count = delimiter ? ROWS_AFTER_JUMP : limit + 1; ; ) {
      const rows = scan(from, count);
      let group: string | undefined;
      for (const [row, record] of rows) {
        // A slot's number follows its key, and can look like more of the prefix.
        const isNew = row >= from && record.key.startsWith(within);
        if (row >= from) from = `${row}\0`;
        if (!isNew) continue;
        if (entries.length === limit || sealedBytes > PAGE_SEALED_BYTES) return { entries, more: true };
        group = groupOf(record.key, prefix, delimiter);
        entries.push(group ?? withoutRanges(record));
        if (group === undefined) sealedBytes += record.sealed?.length ?? 0;
        else from = pastGroup(group);
      }
      if (rows.length < count) return { entries, more: false };
      const isInLargeGroup = group !== undefined && rows[0]?.[1].key.startsWith(group);
      count = isInLargeGroup ? ROWS_AFTER_JUMP : Math.min(2 * count, limit + 1);
    }
  }

  put(record: ObjectRecord): void {
    this.tableOf(record.slot).put(rowKey(record), record);
  }

  delete(address: Address): void {
    this.tableOf(address.slot).delete(rowKey(address));
  }

  private tableOf(space: unknown): WitnessedTable<ObjectRecord> {
    return space ? this.system : this.users;
  }
}

/** Only a read needs them, and they would make a page several times as long. */
function withoutRanges(record: ObjectRecord): ObjectRecord {
  if (!record.changed) return record;
  const { changed: _, ...rest } = record;
  return rest;
}

function rowKey({ key, slot }: Address): string {
  return slot ? SPACE_LETTERS[slot[0]] + textKey(key) + numberKey(slot[1]) : textKey(key);
}

function boundsOf(query: Query, within: string): [from: string, to: string] {
  const { after, space, afterNumber, from, until } = query;
  const letter = space ? SPACE_LETTERS[space] : '';
  const first = letter + textKey(within);
  let next = `${textKey(after)}\0`;
  if (space && typeof afterNumber === 'number')
    next = `${rowKey({ key: after, slot: [space, afterNumber] })}\0`;
  // A number under 2^40 starts with a zero byte, so this is past those of `after`.
  else if (space) next = after === '' ? first : `${SPACE_LETTERS[space]}${textKey(after)}\x01`;
  const [lowest, end] = [letter + textKey(from ?? ''), first + PAST_ALL_KEYS];
  const limit = typeof until === 'string' ? letter + textKey(until) : end;
  return [[first, next, lowest].sort()[2] as string, [limit, end].sort()[0] as string];
}
