import { createShape } from '@rdcds/coding';
import { Layout, MAX_CHANGED_RANGES } from '@rdcds/protocol';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Catalog } from '../src/catalog/catalog.js';
import { memoryDisk } from './memory-disk.js';

const shape = createShape({ nodes: 7, readThreshold: 5, storageFactor: 6, constrained: 2 });
const layout = new Layout(shape);
const { segmentBytes } = layout;
const ALL = [0, 1, 2, 3, 4, 5, 6];
const SEGMENTS = 1000;
const size = SEGMENTS * segmentBytes;
const run = (segment, count, participants = ALL) => ({ segment, count, round: 0, participants });

function newCatalog() {
  const catalog = new Catalog(memoryDisk()(), 'A', shape, layout);
  const apply = (command) =>
    catalog.apply(command, { index: catalog.state.applied.index + 1, term: 1 }, 0).outcome;
  apply({ type: 'upgrade', format: 2 });
  const change = (operation, fields) => {
    const id = `c${catalog.state.applied.index}`;
    const { created } = catalog.record('k') ?? {};
    const identity = {
      type: 'change',
      key: 'k',
      id,
      generated: true,
      attempt: `0.${id}`,
      epoch: 0,
      ifVersion: null,
    };
    return apply({
      ...identity,
      operation: operation.kind === 'put' ? operation : { created, ...operation },
      secrecy: 2,
      runs: [run(1, 1)],
      ...fields,
    }).rejection;
  };
  const putCompact = (fields = {}) =>
    change({ kind: 'put', size }, { compact: true, depth: 0, runs: [run(0, SEGMENTS + 1)], ...fields });
  return { catalog, change, putCompact };
}

const covers = (ranges, [start, bytes]) =>
  ranges.some(([first, count]) => first <= start && start + bytes <= first + count);

test('the ranges of a compact object cover every change, stay few, and share no segment', () => {
  const update = fc.tuple(fc.nat(size - 9000), fc.integer({ min: 1, max: 9000 }), fc.nat(2));
  fc.assert(
    fc.property(fc.array(update, { minLength: 1, maxLength: 300, size: 'max' }), (updates) => {
      const { catalog, change, putCompact } = newCatalog();
      putCompact();
      for (const [start, bytes, secrecy] of updates)
        expect(
          change({ kind: 'update' }, { secrecy, depth: secrecy, touched: [[start, bytes]] }),
        ).toBeUndefined();
      const { depth, deep, weak } = catalog.record('k').changed;
      expect(depth).toBe(Math.max(...updates.map(([, , secrecy]) => secrecy)));
      for (const [ranges, isDue] of [
        [deep, (secrecy) => secrecy > 0],
        [weak, (secrecy) => secrecy < 2],
      ]) {
        expect(updates.filter((one) => isDue(one[2]) && !covers(ranges, one))).toEqual([]);
        expect(ranges.length).toBeLessThanOrEqual(MAX_CHANGED_RANGES);
        expect(
          ranges.filter(
            ([start], at) => at > 0 && start - ranges[at - 1][0] - ranges[at - 1][1] < segmentBytes,
          ),
        ).toEqual([]);
      }
    }),
    { numRuns: 20 },
  );
});

test('a refresh that has missed a weak change is stale, and one that has not clears it', () => {
  const { catalog, change, putCompact } = newCatalog();
  putCompact();
  change({ kind: 'update' }, { secrecy: 1, depth: 1, touched: [[10, 5]] });
  expect(change({ kind: 'refresh', size }, { touched: [] })).toMatchObject({ code: 'STALE' });
  expect(change({ kind: 'refresh', size }, { touched: [[10, 5]] })).toBeUndefined();
  expect(catalog.record('k')).toMatchObject({
    secrecy: 2,
    depth: 0,
    changed: { depth: 2, deep: [[10, 5]], weak: [] },
  });
});

test('a change that says nothing of its depth makes a plain object deep, and is rejected by a compact one', () => {
  const { catalog, change, putCompact } = newCatalog();
  change({ kind: 'put', size: 9 }, { secrecy: 0, depth: 0, runs: [run(0, 1)] });
  expect(catalog.record('k').depth).toBe(0);
  change({ kind: 'update' }, { secrecy: 0, runs: [run(0, 1)] });
  expect(catalog.record('k').depth).toBeUndefined();
  putCompact();
  expect(change({ kind: 'update' }, {}).message).toContain('lacks the field touched');
});

test('a commit may not claim less depth, or more secrecy for its key, than its dropouts allow', () => {
  const { putCompact } = newCatalog();
  const [key, bytes, fewer] = [run(0, 1), run(1, SEGMENTS), ALL.slice(1)];
  const verdicts = [
    { runs: [key, { ...bytes, participants: fewer }] },
    { runs: [key, { ...bytes, participants: fewer }], depth: 1 },
    { runs: [{ ...key, participants: fewer }, bytes] },
    { runs: [{ ...key, participants: fewer }, bytes], secrecy: 1 },
    { runs: [bytes] },
  ].map((fields) => putCompact(fields)?.code);
  expect(verdicts).toEqual([
    'INVALID_ARGUMENT',
    undefined,
    'INVALID_ARGUMENT',
    undefined,
    'INVALID_ARGUMENT',
  ]);
});
