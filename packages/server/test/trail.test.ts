import { DAY_MS } from '@rdcds/protocol';
import { expect, test, vi } from 'vitest';
import { Random } from '../../../test/simulation/world/random.js';
import { RowStore } from '../src/storage/row-store.js';
import { newCatalog } from './lone-catalog.js';

function query({ catalog: { trail } }, prefixes: string[], { by = null, since = 0 } = {}) {
  const [found, through] = [[], trail.end.length];
  for (let after = 0; after < through; ) {
    const { entries, next } = trail.page({ by, since, origin: null, after, through }, prefixes);
    found.push(...entries);
    after = next;
  }
  return found;
}

test('a query finds what a search of every entry would, in runs and in the tail, also after restarts', async () => {
  const [lone, random, all] = [newCatalog(), new Random(1), []];
  const piece = () => random.pick(['a', 'b', 'a/', '\0', 'é', '\uffff', '😀']);
  while (all.length < 20_000) {
    const reads = Array.from({ length: random.pick([1, 15, 17, 500]) }, (_, index) => {
      return [all.length + index, random.pick(['x', 'y']), piece() + piece() + piece(), 'id', 1];
    });
    const report = { type: 'reads', node: 0, id: all.length, reads };
    lone.apply(report);
    lone.apply(report);
    all.push(...reads.map(([time, by, key]) => [time, by, 'read', key]));
    if (random.pick([true, false, false, false, false, false])) await lone.restart();
  }
  for (const prefixes of [[''], ['a'], ['a/', 'é'], ['\0\0'], ['😀'], ['\uffff'], ['c']]) {
    const wanted = all.filter(([, , , key]) => prefixes.some((prefix) => key.startsWith(prefix)));
    expect(JSON.stringify(query(lone, prefixes))).toBe(JSON.stringify(wanted));
    expect(JSON.stringify(query(lone, prefixes, { by: 'x', since: 9000 }))).toBe(
      JSON.stringify(wanted.filter(([time, by]) => by === 'x' && time >= 9000)),
    );
  }
});

test('a query for one prefix reads at most one page of each run of other keys', () => {
  const lone = newCatalog();
  for (let index = 0; index < 5 * 8192; index++)
    lone.apply({
      type: 'reads',
      node: 0,
      id: index,
      reads: [[0, 'x', `b/${index % 2 ? 'a' : 'z'}${index}`, 'id', 1]],
    });
  lone.apply({ type: 'reads', node: 1, id: 0, reads: [[0, 'x', 'b/mine', 'id', 1]] });
  const get = vi.spyOn(RowStore.prototype, 'get');
  expect(query(lone, ['b/m'])).toHaveLength(1);
  expect(get.mock.calls.filter(([key]) => key.startsWith('AP')).length).toBeLessThanOrEqual(5);
  get.mockRestore();
});

test('entries go after thirty days, and not before', async () => {
  const lone = newCatalog();
  const keysOn = [];
  for (let day = 1; day <= 40; day++) {
    if (day === 1 || day === 20) lone.change(`day-${day}`, { kind: 'put', size: 0 }, { by: 'x' });
    for (const half of [0, 0.5]) lone.tick((day + half) * DAY_MS);
    await lone.restart();
    keysOn[day] = query(lone, ['']).map(([, , , key]) => key);
  }
  expect([keysOn[31], keysOn[33]]).toEqual([['day-1', 'day-20'], ['day-20']]);
});

test('an entry that an admin copies in always says where it is from', () => {
  const lone = newCatalog();
  const entries = [undefined, { origin: undefined }, { origin: 'older' }].map((facts) => [
    1,
    'x',
    'put',
    'k',
    facts,
  ]);
  lone.apply({ type: 'trail', source: 'old', after: 0, next: 3, entries });
  expect(query(lone, ['k']).map(([, , , , { origin }]) => origin)).toEqual(['old', 'old', 'older']);
});
