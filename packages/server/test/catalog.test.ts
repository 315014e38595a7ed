import { createShape } from '@rdcds/coding';
import { systemRuntime } from '@rdcds/platform';
import { ATTEMPT_EPOCHS, ID_EPOCHS, Layout } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { Catalog } from '../src/catalog/catalog.js';
import { RowStore } from '../src/storage/row-store.js';
import { memoryDisk, memoryParts } from './memory-disk.js';

const shape = createShape({ nodes: 1, readThreshold: 1, storageFactor: 1, constrained: 0 });
const runs = [{ segment: 0, count: 1, round: 0, participants: [0] }];
const format = { field: 'p31', length: 1, limit: 1, scale: 1, maxContributions: 9, minContributions: 0 };

function newCatalog(store = memoryDisk()()) {
  const catalog = new Catalog(store, 'A', shape, new Layout(shape));
  const apply = (command) =>
    catalog.apply(command, { index: catalog.state.applied.index + 1, term: 1 }, 0).outcome;
  const change = (id, operation, generated = false) =>
    apply({
      ...{ type: 'change', key: 'k', id, generated, attempt: `0.${id}`, epoch: 0, ifVersion: null },
      ...{ operation, secrecy: 0, runs: operation.kind === 'delete' ? [] : runs },
    });
  const tickUntil = (last) => {
    while (catalog.state.epoch < last) apply({ type: 'tick', epoch: catalog.state.epoch + 1 });
  };
  return { store, catalog, apply, change, tickUntil };
}

test('a lease holds only the object of the key that it names', () => {
  const { catalog, apply } = newCatalog();
  apply({ type: 'lease', key: 'mine/a', created: 5, version: 6 });
  expect(catalog.oldestLeasedVersion({ key: 'mine/a', created: 5 })).toBe(6);
  expect(catalog.oldestLeasedVersion({ key: 'theirs/a', created: 5 })).toBe(Number.POSITIVE_INFINITY);
});

test('a contribution that is sent again after its vector has gone gets its first result', () => {
  const { change } = newCatalog();
  const created = change('create', { kind: 'create', size: 4, format }).receipt.version;
  const first = change('alice', { kind: 'add', created });
  expect(first.receipt.kind).toBe('add');
  change('delete', { kind: 'delete' });
  expect(change('alice', { kind: 'add', created })).toEqual(first);
});

test.for(['Ark', 'Awk'])('a hidden row %s is damage, and not a missing key', (row) => {
  const { store, catalog, change } = newCatalog();
  change('put', { kind: 'put', size: 4 });
  store.set(row, undefined);
  expect(() => catalog.record('k')).toThrow('database is damaged');
  expect(() => catalog.list({ prefix: '', after: '', limit: 10 })).toThrow('database is damaged');
});

test('a record that is hidden along with its check row is damage too', async () => {
  const disk = memoryParts();
  const open = () => newCatalog(new RowStore(disk, systemRuntime, { onFatal: () => undefined }));
  const { store, apply, change } = open();
  change('put', { kind: 'put', size: 4 });
  await store.checkpoint();
  // The journal now holds the catalog's state row, so a start does not notice that the database has lost it.
  apply({ type: 'mark' });
  await store.flush();
  await disk.engine.write(disk.engine.scan('Ar', 'Ax', Infinity).map(([key]) => [key, undefined]));
  expect(() => open().catalog.record('k')).toThrow('database is damaged');
  expect(() => open().catalog.list({ prefix: '', after: '', limit: 10 })).toThrow('database is damaged');
});

test('a receipt lasts a day, that of a contribution as long as its vector, and then its row goes', () => {
  const { store, catalog, apply, change, tickUntil } = newCatalog();
  const created = change('create', { kind: 'create', size: 4, format }).receipt.version;
  change('alice', { kind: 'add', created });
  const known = () => ['create', 'alice'].filter((id) => catalog.outcomeOfRepeat({ key: 'k', id }));
  tickUntil(ID_EPOCHS);
  expect(known()).toEqual(['create', 'alice']);
  tickUntil(ID_EPOCHS + 1);
  expect(known()).toEqual(['alice']);
  expect(store.keys('Ai', 'Aj')).toHaveLength(1);
  const { epoch } = catalog.state;
  const deletion = {
    key: 'k',
    id: 'end',
    attempt: `${epoch}.end`,
    epoch,
    ifVersion: null,
    secrecy: 0,
    runs: [],
  };
  apply({ type: 'change', operation: { kind: 'delete' }, ...deletion });
  expect(known()).toEqual([]);
  tickUntil(epoch + 1);
  expect(store.keys('Ai', 'Aj')).toHaveLength(1);
  expect(catalog.outcomeOfRepeat({ key: 'k', id: 'end' }).receipt.kind).toBe('delete');
});

test('only a generated id can be forgotten, and only once no copy of its commit can arrive', () => {
  const { catalog, apply, change, tickUntil } = newCatalog();
  change('made', { kind: 'put', size: 4 }, true);
  change('named', { kind: 'put', size: 4 });
  apply({ type: 'forget', changes: ['made', 'named'].map((id) => ['k', id]) });
  const known = () => ['made', 'named'].filter((id) => catalog.outcomeOfRepeat({ key: 'k', id }));
  tickUntil(ATTEMPT_EPOCHS);
  expect(known()).toEqual(['made', 'named']);
  tickUntil(ATTEMPT_EPOCHS + 1);
  expect(known()).toEqual(['named']);
});

test('a lease whose number overflowed its key is dropped from the disk', async () => {
  const open = memoryDisk();
  const { store, apply, change } = newCatalog(open());
  change('put', { kind: 'put', size: 4 });
  apply({ type: 'lease', key: 'k', created: 1, version: 1 });

  // These rows are as release 0.1.0 wrote them. One reaches the database, and two stay in the journal.
  const lease = { until: 10, leases: [{ version: 1, until: 10 }] };
  store.set('Al\u0100\0\0\0\0\x02k', lease);
  await store.checkpoint();
  for (const first of ['\u0200', '\xff']) store.set(`Al${first}\0\0\0\0\x03k`, lease);
  await store.flush();

  for (let start = 0; start < 2; start++) {
    const restarted = newCatalog(open());
    expect(restarted.catalog.record('k').size).toBe(4);
    expect(restarted.catalog.oldestLeasedVersion({ key: 'k', created: 1 })).toBe(1);
    expect(restarted.store.keys('Al', 'Am')).toHaveLength(1);
    await restarted.store.checkpoint();
  }
});

test('a receipt that is hidden is damage, and its change is not made again', () => {
  const { store, catalog, apply, change } = newCatalog();
  const hide = (id) => store.set(store.keys(`Ai${id}`, `Ai${id}\xff`)[0], undefined);
  const created = change('before', { kind: 'create', size: 4, format }).receipt.version;
  // Replaying a log of format 1 gives only the rows of that format.
  expect(store.keys('Ay', 'Az')).toEqual([]);
  apply({ type: 'upgrade', format: 2 });
  change('after', { kind: 'add', created });
  hide('after');
  expect(() => change('after', { kind: 'add', created })).toThrow('database is damaged');
  expect(catalog.record('k').vector.contributions).toBe(1);

  apply({ type: 'tick', epoch: 1 });
  hide('before');
  expect(() => catalog.outcomeOfRepeat({ key: 'k', id: 'before' })).toThrow('database is damaged');
});

test('a receipt that is forgotten in time never gets rows of its own, and any other does', async () => {
  const open = memoryDisk();
  let { store, catalog, apply, change, tickUntil } = newCatalog(open());
  const restart = async () => {
    await store.flush();
    ({ store, catalog, apply, change, tickUntil } = newCatalog(open()));
  };
  const ids = ['prompt', 'late', 'never'];
  const known = () => ids.filter((id) => catalog.outcomeOfRepeat({ key: 'k', id }));
  const rows = () => ['Aj', 'Ai', 'Ay'].map((prefix) => store.keys(prefix, `${prefix}\xff`).length);
  apply({ type: 'upgrade', format: 2 });
  const results = ids.map((id) => change(id, { kind: 'put', size: 4 }, true));
  apply({ type: 'forget', changes: [['k', 'prompt']] });
  await restart();
  expect(rows()).toEqual([1, 0, 0]);
  expect(ids.map((id) => change(id, { kind: 'put', size: 4 }, true))).toEqual(results);

  tickUntil(ATTEMPT_EPOCHS);
  apply({ type: 'forget', changes: [['k', 'late']] });
  expect(known()).toEqual(ids);
  tickUntil(ATTEMPT_EPOCHS + 1);
  await restart();
  expect([known(), rows()]).toEqual([
    ['late', 'never'],
    [1, 0, 0],
  ]);
  tickUntil(2 * ATTEMPT_EPOCHS);
  await restart();
  expect([known(), rows()]).toEqual([
    ['late', 'never'],
    [0, 2, 2],
  ]);
  tickUntil(2 * ATTEMPT_EPOCHS + 1);
  expect([known(), rows()]).toEqual([['never'], [0, 1, 1]]);
});

test('a recent receipt that is hidden is damage, in a running node and at a start', async () => {
  const open = memoryDisk();
  const { store, catalog, apply, change } = newCatalog(open());
  apply({ type: 'upgrade', format: 2 });
  change('made', { kind: 'put', size: 4 }, true);
  store.set(store.keys('Aj', 'Ak')[0], undefined);
  await store.flush();
  expect(() => catalog.outcomeOfRepeat({ key: 'k', id: 'made' })).toThrow('database is damaged');
  expect(() => newCatalog(open())).toThrow('database is damaged');
});

test('a refresh gives a record a stamp, but not in a log of format 1, which other nodes applied without', () => {
  const { catalog, apply, change } = newCatalog();
  const created = change('put', { kind: 'put', size: 4 }).receipt.version;
  const { version } = change('old', { kind: 'refresh', created, size: 4 }).receipt;
  expect(catalog.record('k').stamp).toBeUndefined();
  apply({ type: 'upgrade', format: 2 });
  change('new', { kind: 'refresh', created, size: 4 });
  expect(catalog.record('k').stamp).toBe(version);
});
