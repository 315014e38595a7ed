import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readEntries, valueAt, writeRecord } from '../src/storage/journal-format.js';
import { ANY_ROW } from '../src/storage/rows.js';
import { memoryDisk } from './memory-disk.js';

const STAMP = { sequence: 3, salt: 77 };
const BLOCK = 4096;

const changesOf = (rows: object) =>
  new Map(Object.entries(rows).map(([key, value]) => [key, { value, form: ANY_ROW }]));

function journalOf(records: object[], stamp = STAMP, journal = Buffer.alloc(8 * BLOCK), start = 0) {
  let [end, { sequence }] = [start, stamp];
  for (const record of records)
    ({ end } = writeRecord(journal, end, { ...stamp, sequence: sequence++ }, changesOf(record)));
  return journal;
}

function rowsOf(journal: Buffer, stamp = STAMP) {
  const entries = Array.from(
    readEntries(journal, stamp).entries,
    ([key, at]) => [key, valueAt(journal, at)] as const,
  );
  return Object.fromEntries(entries.map(([key, value]) => [key, value === undefined ? 'deleted' : value]));
}

test('a record is a header, and for each row two lengths, the key, a checksum and MessagePack', () => {
  const record = journalOf([{ a: 1, 'b\xff': undefined }]).subarray(4, 39);
  expect(record.toString('hex')).toBe(
    '000000260000004d000000000003' + '000100000005619739bfd101' + '00020000000062ff' + '00',
  );
});

test('later records win, and deletions are kept', () => {
  const long = 'x'.repeat(2 * BLOCK);
  expect(rowsOf(journalOf([{ a: 1, b: 2 }, { c: long }, { a: null, b: undefined }]))).toEqual({
    a: null,
    b: 'deleted',
    c: long,
  });
});

test('a record that does not fit is refused', () => {
  expect(writeRecord(Buffer.alloc(BLOCK), 0, STAMP, changesOf({ a: 'x'.repeat(BLOCK) }))).toBeUndefined();
  expect(writeRecord(Buffer.alloc(BLOCK), BLOCK, STAMP, new Map())).toBeUndefined();
});

test('records from before the checkpoint, or with another salt, do not count', () => {
  for (const stale of [
    { sequence: 1, salt: 77 },
    { sequence: 1, salt: 78 },
  ]) {
    const journal = journalOf([{ old: 1 }, { old: 2 }], stale);
    expect(rowsOf(journal)).toEqual({});
    expect(rowsOf(journalOf([{ a: 1 }], STAMP, journal))).toEqual({ a: 1 });
  }
});

test('the halves count in the order of their records, and the last of the older one cannot pass for torn', () => {
  const journal = journalOf([{ a: 1, b: 1 }, { c: 1 }], STAMP, undefined, 4 * BLOCK);
  journalOf([{ a: 2 }], { ...STAMP, sequence: 5 }, journal);
  expect(rowsOf(journal)).toEqual({ a: 2, b: 1, c: 1 });
  journal[5 * BLOCK + 20] ^= 1;
  expect(() => rowsOf(journal)).toThrow('fails its checksum');
});

test('flushes go on while the database takes the other half, and a crash then loses none', async () => {
  let stall: Promise<void> | undefined;
  const open = memoryDisk(8 * BLOCK, () => stall);
  const store = open();
  await store.checkpoint();
  stall = new Promise(() => undefined);
  const keys = Array.from('abcdefgh');
  for (const key of keys) {
    store.set(key, key);
    await store.flush();
  }
  for (const reader of [store, open()]) expect(keys.map((key) => reader.get(key))).toEqual(keys);
});

test('a half that the database refused is written again before the journal reuses it', async () => {
  let refusals = 0;
  const open = memoryDisk(4 * BLOCK, async () => {
    if (refusals-- > 0) throw new Error('ENOSPC');
  });
  const store = open();
  await store.checkpoint();
  refusals = 1;
  const keys = Array.from('abcdefgh');
  for (const key of keys) {
    store.set(key, key);
    await store.flush();
  }
  expect(refusals).toBeLessThan(0);
  expect(open().scanner('a', 'i', ANY_ROW)('a', 10)).toEqual(keys.map((key) => [key, key]));
});

test('a database older than its journal is damage', () => {
  expect(() => rowsOf(journalOf([{ a: 1 }]), { sequence: 3, salt: 5 })).toThrow('older than its journal');
  expect(() => rowsOf(journalOf([{ a: 1 }]), { sequence: 2, salt: 77 })).toThrow('is lost');
});

test('a changed byte drops the last record, and is damage in any other', () => {
  const changes = fc.tuple(fc.nat(2), fc.nat(29), fc.integer({ min: 1, max: 255 }));
  const property = fc.property(changes, ([record, offset, mask]) => {
    const journal = journalOf([{ a: 1 }, { b: 2 }, { c: 3 }]);
    journal[record * BLOCK + offset] ^= mask;
    if (record === 2) expect(rowsOf(journal)).toEqual({ a: 1, b: 2 });
    else expect(() => rowsOf(journal)).toThrow('fails its checksum');
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
