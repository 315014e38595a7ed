import {
  type Address,
  commonPrefixOf,
  HIDDEN_FIELDS,
  MIB,
  NULL_VERSION,
  type ObjectRecord,
  pickDefined,
  type RecordExtra,
  recordExtrasSchema,
  SYSTEM_KEY,
  slotSchema,
  vectorStateSchema,
  versionIdOf,
  versionNumberOf,
} from '@rdcds/protocol';
import * as z from 'zod';
import type { Scanner } from '../storage/row-store.js';
import { numberKey, PAST_ALL_KEYS, plainForm, type RowForm, textKey } from '../storage/rows.js';
import { CheckedTable } from './checked-table.js';
import {
  boundAmongCurrent,
  boundsOf,
  positionOf,
  type Query,
  rowKey,
  startOfRows,
  WALKED_SPACES,
} from './record-keys.js';
import type { CatalogTables } from './tables.js';

/** A page of a listing ends early once its attributes take this much. */
export const PAGE_SEALED_BYTES = MIB;
/** How many rows to read after skipping the keys under a common prefix. It is few, as the next may be skipped too. */
const ROWS_AFTER_JUMP = 4;

/** Fewer sharers than this are quick to count anew. */
const MIN_CACHED_SHARERS = 8;
const MAX_CACHED_CONTENTS = 100_000;

/** In the index by content, these keep a user's key apart from the row of a slot that looks the same. */
const [CURRENT, SLOTTED] = ['c', 's'];

const EXTRAS = recordExtrasSchema.keyof().options;

/** The fields of format 1 are stored by position. Any later one goes into `extras`. */
const rowSchema = z.tuple([
  z.string(),
  z.number(),
  z.number(),
  z.number(),
  z.number(),
  z.number(),
  z.array(z.number()),
  vectorStateSchema.strict().nullable(),
  recordExtrasSchema.strict().optional(),
]);
type RecordRow = z.infer<typeof rowSchema>;

const RECORD_FORM: RowForm<ObjectRecord, RecordRow> = {
  schema: rowSchema,
  toRow(record) {
    const { key, size, version, created, secrecy, modified, shares, vector } = record;
    const row: RecordRow = [key, size, version, created, secrecy, modified, shares, vector ?? null];
    const extras = pickDefined(record, EXTRAS);
    if (extras) row.push(extras);
    return row;
  },
  fromRow([key, size, version, created, secrecy, modified, shares, vector, extras]) {
    const record: ObjectRecord = { key, size, version, created, secrecy, modified, shares };
    if (vector) record.vector = vector;
    return extras ? Object.assign(record, extras) : record;
  },
};

export interface Page {
  /** An entry that is a string is a common prefix. */
  entries: (ObjectRecord | string)[];
  more: boolean;
}

/** Both indexes point to a record. `version` is there for the check row, and is the number of the record's slot. */
const pointerSchema = z.strictObject({ version: z.number(), key: z.string(), slot: slotSchema.nullable() });
const POINTER_FORM = plainForm(pointerSchema);
type Pointer = z.infer<typeof pointerSchema>;

/** Stores users' records by key, and the store's own records by space, key and number. */
export class Records {
  /** Each is called for every change of a record, with what its address held before and holds after. */
  readonly followers: ((before: ObjectRecord | undefined, after: ObjectRecord | undefined) => void)[] = [];
  private readonly users: CheckedTable<ObjectRecord>;
  private readonly system: CheckedTable<ObjectRecord>;
  /** By content id: the records that could not be found from their content and key alone. */
  private readonly byContent: CheckedTable<Pointer>;
  /** By key: the slot of its null version, if that is not the current object. */
  private readonly nullVersions: CheckedTable<Pointer>;
  /** By content id: its rows in `byContent`. Counting them for each change would let a writer stall every node. */
  private readonly sharerCounts = new Map<number, number>();

  constructor(tables: CatalogTables) {
    // The state row sorts between each of these tables and its check rows.
    const sentinel = tables.prefixOf('state');
    this.users = new CheckedTable(tables, 'records', 'recordChecks', RECORD_FORM, sentinel);
    this.system = new CheckedTable(tables, 'systemRecords', 'systemRecordChecks', RECORD_FORM, sentinel);
    this.byContent = new CheckedTable(tables, 'contentIndex', 'contentIndexChecks', POINTER_FORM);
    this.nullVersions = new CheckedTable(tables, 'nullVersions', 'nullVersionChecks', POINTER_FORM);
  }

  get(address: Address): ObjectRecord | undefined {
    return this.tableOf(address.slot).get(rowKey(address));
  }

  /** Finds a version of a key, whether it is the current object or in a slot. */
  version(key: string, id: number): ObjectRecord | undefined {
    const current = this.get({ key });
    if (id !== NULL_VERSION)
      return this.get({ key, slot: ['version', id] }) ?? (current?.history?.id === id ? current : undefined);
    if (current && versionIdOf(current) === NULL_VERSION) return current;
    const pointer = this.nullVersions.get(textKey(key));
    return pointer && this.get(pointer);
  }

  /** The newest of a key's versions that are in slots. */
  earlierVersions(key: string, limit: number): ObjectRecord[] {
    return this.list({ space: 'version', prefix: key, after: '', until: `${key}\0`, limit });
  }

  /** Up to `limit` of the records that name a shared content. Its id may be followed by the start of their rows. */
  sharersOf(created: number, limit: number, rowStart = ''): ObjectRecord[] {
    const from = numberKey(created) + rowStart;
    return this.byContent
      .scan(from, limit, from + PAST_ALL_KEYS)
      .map(([, pointer]) => this.get(pointer) ?? this.byContent.disagree());
  }

  /** Whether any record that names a shared content passes the test. */
  someSharer(created: number, test: (address: Address) => boolean): boolean {
    const from = numberKey(created);
    const among = (limit: number): boolean =>
      this.byContent.scan(from, limit, from + PAST_ALL_KEYS).some(([, pointer]) => test(pointer));
    // Nearly always one of the first few does.
    return among(MIN_CACHED_SHARERS) || among(Number.MAX_SAFE_INTEGER);
  }

  countSharers(created: number): number {
    const cached = this.sharerCounts.get(created);
    if (cached !== undefined) return cached;
    const from = numberKey(created);
    const { length } = this.byContent.scan(from, Number.MAX_SAFE_INTEGER, from + PAST_ALL_KEYS);
    if (this.sharerCounts.size >= MAX_CACHED_CONTENTS) this.sharerCounts.clear();
    if (length >= MIN_CACHED_SHARERS) this.sharerCounts.set(created, length);
    return length;
  }

  /** Finds a record under `key` whose content is `created`: an object, a version, an upload or a sealing key. */
  recordOfContent(
    key: string,
    created: number,
    { mayHaveMoved, hasVersions }: { mayHaveMoved: boolean; hasVersions: boolean },
  ): ObjectRecord | undefined {
    if (key === SYSTEM_KEY) {
      const keys = this.list({ space: 'sealing', prefix: '', after: '', limit: Number.MAX_SAFE_INTEGER });
      return keys.find((record) => record.created === created);
    }
    const record = this.get({ key });
    if (record?.created === created) return record;
    const upload = this.get({ key, slot: ['upload', created] });
    if (upload?.created === created) return upload;
    if (hasVersions) {
      // A version that a plain put made has the id of its content, and so needs no index.
      const plain = this.get({ key, slot: ['version', created] });
      const found =
        plain?.created === created
          ? plain
          : this.sharersOf(created, 1, `${SLOTTED}${startOfRows('version', key)}\0`)[0];
      if (found) return found;
    }
    if (!mayHaveMoved) return undefined;
    // An upload that came from another group has its `origin` as its slot number, so it must be searched for.
    const uploads = this.list({
      space: 'upload',
      prefix: key,
      after: '',
      until: `${key}\x01`,
      limit: Number.MAX_SAFE_INTEGER,
    });
    return uploads.find((other) => other.created === created && other.key === key);
  }

  /** Lists records in the order of their keys' UTF-8 bytes. */
  list(query: Omit<Query, 'delimiter'>): ObjectRecord[] {
    const [from, to] = boundsOf(query, query.prefix);
    return this.tableOf(query.space)
      .scan(from, query.limit, to)
      .map(([, record]) => record);
  }

  /** One step of a walk over all records with a prefix. It goes on after the position `next`, which is null at the end. */
  walk(prefix: string, after: string, limit: number): { records: ObjectRecord[]; next: string | null } {
    const records: ObjectRecord[] = [];
    for (let [index, row] = [Number(after[0]), after.slice(1)]; index < WALKED_SPACES.length; index++) {
      const space = WALKED_SPACES[index];
      const [first, end] = boundsOf({ space, prefix, after: '', limit }, prefix);
      for (const [, record] of this.tableOf(space).scan(
        row ? `${row}\0` : first,
        limit - records.length,
        end,
      ))
        if (records.push(record) === limit) return { records, next: positionOf(record) };
      row = '';
    }
    return { records, next: null };
  }

  /** Lists one page of the keys that start with `within`. It skips the keys that a common prefix stands for. */
  page(query: Query, within: string): Page {
    const { prefix, limit, space } = query;
    const delimiter = space && space !== 'version' ? null : query.delimiter;
    const entries: Page['entries'] = [];
    const pastCommon = (common: string): string => startOfRows(space, common) + PAST_ALL_KEYS;
    let [from, to] = boundsOf(query, within);
    const firstCommon = commonPrefixOf(query.after, prefix, delimiter);
    if (firstCommon !== undefined && pastCommon(firstCommon) > from) from = pastCommon(firstCommon);

    const scan =
      space === 'version' && query.withCurrent
        ? this.scannerWithCurrent(from, to)
        : this.tableOf(space).scanner(from, to);
    let sealedBytes = 0;
    for (let count = delimiter ? ROWS_AFTER_JUMP : limit + 1; ; ) {
      const rows = scan(from, count);
      let common: string | undefined;
      for (const [row, record] of rows) {
        // The record's own key is checked too, since the slot number that ends a row's key can look like part of a
        // prefix.
        const isNew = row >= from && record.key.startsWith(within);
        if (row >= from) from = `${row}\0`;
        if (!isNew) continue;
        if (entries.length === limit || sealedBytes > PAGE_SEALED_BYTES) return { entries, more: true };
        common = commonPrefixOf(record.key, prefix, delimiter);
        entries.push(common ?? withoutFields(record, HIDDEN_FIELDS.listing));
        if (common === undefined) sealedBytes += record.sealed?.length ?? 0;
        else from = pastCommon(common);
      }
      if (rows.length < count) return { entries, more: false };
      const isInLongRun = common !== undefined && rows[0]?.[1].key.startsWith(common);
      count = isInLongRun ? ROWS_AFTER_JUMP : Math.min(2 * count, limit + 1);
    }
  }

  /** `before` must be what the address holds now. */
  replace(before: ObjectRecord | undefined, after: ObjectRecord | undefined): void {
    for (const follow of this.followers) follow(before, after);
    if (before && isIndexed(before)) this.setIndexRow(before, undefined);
    if (
      before?.slot &&
      before.history?.isNull &&
      this.nullVersions.get(textKey(before.key))?.version === before.slot[1]
    )
      this.nullVersions.delete(textKey(before.key));
    if (!after) {
      if (before) this.tableOf(before.slot).delete(rowKey(before));
      return;
    }
    this.tableOf(after.slot).put(rowKey(after), after);
    if (isIndexed(after)) this.setIndexRow(after, pointerTo(after));
    if (after.slot && after.history?.isNull) this.nullVersions.put(textKey(after.key), pointerTo(after));
  }

  private setIndexRow(record: ObjectRecord, pointer: Pointer | undefined): void {
    const [key, count] = [indexKeyOf(record), this.sharerCounts.get(record.created)];
    if (count !== undefined)
      this.sharerCounts.set(record.created, count + (pointer ? 1 : 0) - (this.byContent.get(key) ? 1 : 0));
    if (pointer) this.byContent.put(key, pointer);
    else this.byContent.delete(key);
  }

  /** Scans the slots of versions, with each current object at the place that its slot would have. */
  private scannerWithCurrent(from: string, to: string): Scanner<ObjectRecord> {
    const scanSlots = this.system.scanner(from, to);
    const scanCurrent = this.users.scanner(boundAmongCurrent(from), boundAmongCurrent(to));
    return (start, limit) => {
      // One more is read, since the object of the key at `start` may come before `start`.
      const current = scanCurrent(boundAmongCurrent(start), limit + 1)
        .map(([, record]): [string, ObjectRecord] => [
          rowKey({ key: record.key, slot: ['version', versionNumberOf(record)] }),
          record,
        ])
        .filter(([row]) => row >= start);
      return [...current, ...scanSlots(start, limit)].sort(([a], [b]) => (a < b ? -1 : 1)).slice(0, limit);
    };
  }

  private tableOf(space: unknown): CheckedTable<ObjectRecord> {
    return space ? this.system : this.users;
  }
}

/** Copies the record only if it has one of the fields. */
export function withoutFields(record: ObjectRecord, names: readonly RecordExtra[]): ObjectRecord {
  if (names.every((name) => record[name] === undefined)) return record;
  const kept = Object.entries(record).filter(([name]) => !names.includes(name as RecordExtra));
  return Object.fromEntries(kept) as ObjectRecord;
}

function isIndexed({ isShared, slot, created, history }: ObjectRecord): boolean {
  return isShared === true || (slot?.[0] === 'version' && slot[1] !== created && !history?.isMarker);
}

function indexKeyOf(record: ObjectRecord): string {
  return numberKey(record.created) + (record.slot ? SLOTTED : CURRENT) + rowKey(record);
}

function pointerTo({ key, slot }: ObjectRecord): Pointer {
  return { version: slot?.[1] ?? 0, key, slot: slot ?? null };
}
