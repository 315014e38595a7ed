import { hashToken, MAX_RANGES } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { OwnedRanges } from '../src/catalog/owned-ranges.js';
import { CatalogTables } from '../src/catalog/tables.js';
import { memoryDisk } from './memory-disk.js';

const boundary = (index: number): string => (index ? String(index).padStart(5, '0') : '');
const rangeAt = (index: number) => ({ from: boundary(index), until: boundary(index + 1) });

/** Group 1 has the even ranges, and group 2 the odd ones. */
function withFullTable(): OwnedRanges {
  const store = memoryDisk()();
  const ranges = Array.from({ length: MAX_RANGES }, (_, index) => ({
    from: boundary(index),
    owner: 1 + (index % 2),
    since: 1,
  }));
  store.set('Ag', { group: 1, members: ['a', 'b'], ranges, incoming: [] });
  return new OwnedRanges(
    new CatalogTables(store, 'A'),
    { version: 5, epoch: 0, advanceVersionPast: () => undefined },
    () => true,
  );
}

test('a group whose table is full gives up a whole range, but no part of one', () => {
  const ownedRanges = withFullTable();
  const offer = (range) => ownedRanges.applyStep({ kind: 'offer', id: 'id', target: 2, ...range });
  expect(offer({ ...rangeAt(2), from: '00002a' })).toMatchObject({
    message: expect.stringContaining('at most 2000 ranges'),
  });
  expect(offer(rangeAt(2))).toBe(5);
});

test('it takes a whole range too, which shortens its table', () => {
  const ownedRanges = withFullTable();
  const receive = (range) => ownedRanges.applyStep({ kind: 'receive', move: 3, source: 2, ...range });
  expect(receive({ from: '00003a', until: '00003b' })).toMatchObject({ code: 'CONFLICT' });
  expect(receive(rangeAt(3))).toBe(5);
  ownedRanges.applyStep({ kind: 'expect', move: 3, from: boundary(3), hash: hashToken('token'), since: 4 });
  ownedRanges.applyStep({ kind: 'takeOver', token: 'token' });
  expect(ownedRanges.table?.ranges).toHaveLength(MAX_RANGES - 2);
});
