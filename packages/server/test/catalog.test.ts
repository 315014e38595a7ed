import { createShape } from '@rdcds/coding';
import { Layout, systemRuntime } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { Catalog } from '../src/catalog/catalog.js';
import { Store } from '../src/storage/store.js';

const shape = createShape({ nodes: 1, readThreshold: 1, storageFactor: 1, constrained: 0 });
const runs = [{ segment: 0, count: 1, round: 0, participants: [0] }];
const format = { field: 'p31', length: 1, limit: 1, scale: 1, maxContributions: 9, minContributions: 0 };

/** Never flushed, so it needs no more of a disk than an empty one's answers. */
function newCatalog() {
  const engine = { get: () => undefined, floor: () => undefined, scan: () => [] };
  const journal = { read: () => Buffer.alloc(4096) };
  const store = new Store({ engine, journal }, systemRuntime, { onCorrupt: () => undefined });
  const catalog = new Catalog(store, 'A', shape, new Layout(shape));
  const apply = (command) =>
    catalog.apply(command, { index: catalog.state.applied.index + 1, term: 1 }, 0).outcome;
  const change = (id, operation) =>
    apply({
      ...{ type: 'change', key: 'k', id, generated: false, attempt: `0.${id}`, epoch: 0, ifVersion: null },
      ...{ operation, secrecy: 0, runs: operation.kind === 'delete' ? [] : runs },
    });
  return { store, catalog, apply, change };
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
  expect(() => catalog.list('', '', 10)).toThrow('database is damaged');
});
