import { systemRuntime } from '@rdcds/platform';
import { expect, test } from 'vitest';
import { Random } from '../../../test/simulation/world/random.js';
import { Records } from '../src/catalog/records.js';
import { CatalogTables } from '../src/catalog/tables.js';
import { RowStore } from '../src/storage/row-store.js';
import { ANY_ROW } from '../src/storage/rows.js';
import { memoryDisk, memoryParts } from './memory-disk.js';

test('a scan has the right rows, wherever between memory, the journal and the database they are', async () => {
  const [store, random, model] = [memoryDisk(2 ** 20)(), new Random(1), new Map<string, number>()];
  const anyKey = () => `k${random.between(10, 99)}`;
  for (let step = 0; step < 3000; step++) {
    const [key, value] = [anyKey(), random.chance(step % 1000 < 500 ? 0.8 : 0.2) ? step : undefined];
    store.set(key, value);
    if (value === undefined) model.delete(key);
    else model.set(key, value);
    if (random.chance(0.05)) await (random.chance(0.3) ? store.checkpoint() : store.flush());
    const [from, to, limit] = [anyKey(), anyKey(), random.pick([0, 1, 2, 5, 100])];
    const expected = [...model].filter(([name]) => name >= from && name < to).sort();
    expect(store.scanner(from, to, ANY_ROW)(from, limit)).toEqual(expected.slice(0, limit));
  }
});

test('a page of common prefixes reads a few rows for each, also while many rows wait in the journal', async () => {
  const [GROUPS, KEYS] = [20, 100];
  const disk = memoryParts(2 ** 22);
  const store = new RowStore(disk, systemRuntime, { onFatal: () => undefined });
  const records = new Records(new CatalogTables(store, 'A'));
  for (let index = 0; index < GROUPS * KEYS; index++) {
    const key = `${100 + (index % GROUPS)}/${index}`;
    records.replace(undefined, {
      key,
      size: 0,
      version: 1,
      created: 1,
      secrecy: 0,
      modified: 0,
      shares: [0],
    });
    if (index === (GROUPS * KEYS) / 2) await store.checkpoint();
  }
  await store.flush();
  let rowsRead = 0;
  const { scan } = disk.engine;
  disk.engine.scan = (...range) => {
    const rows = scan(...range);
    rowsRead += rows.length;
    return rows;
  };
  const { entries } = records.page({ prefix: '', after: '', limit: 1000, delimiter: '/' }, '');
  expect(entries).toEqual(Array.from({ length: GROUPS }, (_, group) => `${100 + group}/`));
  expect(rowsRead).toBeGreaterThan(0);
  expect(rowsRead).toBeLessThan(10 * GROUPS);
});
