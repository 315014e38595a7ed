import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readEntries, valueAt, writeRecord } from '../src/storage/journal-format.js';
import { AS_IT_IS } from '../src/storage/rows.js';

const STAMP = { generation: 3, salt: 77 };
const BLOCK = 4096;

const changesOf = (rows: object) =>
  new Map(Object.entries(rows).map(([key, value]) => [key, { value, format: AS_IT_IS }]));

function journalOf(records: object[], stamp = STAMP, journal = Buffer.alloc(8 * BLOCK)) {
  let end = 0;
  for (const record of records) ({ end } = writeRecord(journal, end, stamp, changesOf(record)));
  return journal;
}

function rowsOf(journal: Buffer, stamp = STAMP) {
  const entries = Array.from(
    readEntries(journal, stamp),
    ([key, at]) => [key, valueAt(journal, at)] as const,
  );
  return Object.fromEntries(entries.map(([key, value]) => [key, value === undefined ? 'deleted' : value]));
}

test('a record is a header, and for each row two lengths, the key, a checksum and MessagePack', () => {
  const record = journalOf([{ a: 1, 'b\xff': undefined }]).subarray(4, 37);
  expect(record.toString('hex')).toBe(
    '00000024000000030000004d' + '000100000005619739bfd101' + '00020000000062ff' + '00',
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
    { generation: 2, salt: 77 },
    { generation: 3, salt: 78 },
  ]) {
    const journal = journalOf([{ old: 1 }, { old: 2 }], stale);
    expect(rowsOf(journal)).toEqual({});
    expect(rowsOf(journalOf([{ a: 1 }], STAMP, journal))).toEqual({ a: 1 });
  }
});

test('a database older than its journal is damage', () => {
  expect(() => rowsOf(journalOf([{ a: 1 }]), { generation: 2, salt: 5 })).toThrow('older than its journal');
});

test('a changed byte drops the last record, and is damage in any other', () => {
  const changes = fc.tuple(fc.nat(2), fc.nat(27), fc.integer({ min: 1, max: 255 }));
  const property = fc.property(changes, ([record, offset, mask]) => {
    const journal = journalOf([{ a: 1 }, { b: 2 }, { c: 3 }]);
    journal[record * BLOCK + offset] ^= mask;
    if (record === 2) expect(rowsOf(journal)).toEqual({ a: 1, b: 2 });
    else expect(() => rowsOf(journal)).toThrow('fails its checksum');
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
