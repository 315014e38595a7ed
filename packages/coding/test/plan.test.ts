import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import {
  CodingError,
  canRead,
  createShape,
  maxSecrecy,
  maxVerify,
  planRead,
  planUpdate,
  subtractColumns,
} from '../src/index.js';
import { range } from '../src/scheme/nodes.js';
import { NONE, nodeSets, PAPER, shapeOf, shapesUpTo } from './cluster.js';

const rowsOf = (file) =>
  readFileSync(new URL(file, import.meta.url), 'utf8')
    .trim()
    .split(/\r?\n/)
    .slice(1);

test("plans meet the optimum of Theorem 1's linear programs in all 21,550 solved cases", () => {
  const rows = rowsOf('optimal-costs.csv');
  const misses = rows.filter((row) => {
    const [n, r, k, s, operation, constrainedDown, unconstrainedDown, secrecy, cost] = row.split(',');
    const shape = shapeOf(+n, +r, +k, +s);
    const dropouts = new Set([...range(0, +constrainedDown), ...range(+s, +unconstrainedDown)]);
    const plan = operation === 'read' ? planRead(shape, dropouts) : planUpdate(shape, dropouts, +secrecy);
    // The solver's costs have ten significant digits, far finer than one symbol.
    return !(Math.abs(plan.symbols / shape.stripeSymbols - cost) < 1e-8);
  });
  expect(rows).toHaveLength(21_550);
  expect(misses).toEqual([]);
});

test('reads of every depth and level have their known costs in all 14,976 cases', () => {
  const rows = rowsOf('read-plans.csv');
  const misses = rows.filter((row) => {
    const [n, r, k, s, constrainedDown, unconstrainedDown, depth, verify, stripeSymbols, symbols] = row
      .split(',')
      .map(Number);
    const shape = shapeOf(n, r, k, s);
    const dropouts = new Set([...range(0, constrainedDown), ...range(s, unconstrainedDown)]);
    return (
      shape.stripeSymbols !== stripeSymbols ||
      planRead(shape, dropouts, { depth, verify }).symbols !== symbols
    );
  });
  expect(rows).toHaveLength(14_976);
  expect(misses).toEqual([]);
});

test('when another node fails, a read still needs every column that it has from the rest', () => {
  const wasted = [];
  for (const shape of shapesUpTo(6)) {
    for (const after of nodeSets(shape, 1, shape.nodes - shape.readThreshold)) {
      const levels = range(0, shape.slack + 1).flatMap((depth) =>
        range(0, maxVerify(shape, after) + 1).map((verify) => ({ depth, verify })),
      );
      for (const [failed, level] of [...after].flatMap((node) => levels.map((level) => [node, level]))) {
        const before = planRead(shape, new Set([...after].filter((node) => node !== failed)), level);
        for (const [node, columns] of planRead(shape, after, level).columns.entries())
          if (node !== failed) wasted.push(...subtractColumns(before.columns[node], columns));
      }
    }
  }
  expect(wasted).toEqual([]);
});

test('the default shape reads with two nodes out, and loses one of secrecy per dropout', () => {
  const outages = range(0, 4).map((count) => new Set(range(2, count)));
  expect(outages.map((dropouts) => canRead(PAPER, dropouts))).toEqual([true, true, true, false]);
  expect(outages.map((dropouts) => maxSecrecy(PAPER, dropouts))).toEqual([2, 1, 0, null]);
  expect(outages.map((dropouts) => maxVerify(PAPER, dropouts))).toEqual([2, 1, 0, null]);
});

test('node 31 is a dropout like any other', () => {
  const shape = shapeOf(32, 31, 30, 32);
  const empty = (plan) => plan.columns.findIndex((columns) => columns.length === 0);
  expect([NONE, new Set([31]), new Set([0])].map((dropouts) => empty(planRead(shape, dropouts)))).toEqual([
    -1, 31, 0,
  ]);
  expect(empty(planUpdate(shape, new Set([31]), 0))).toBe(31);
  expect(empty(planUpdate(shape, NONE, 1))).toBe(-1);
});

test('no caller can change a plan that others share', () => {
  const { columns } = planRead(PAPER, NONE);
  expect(() => columns.pop()).toThrow(TypeError);
  expect(() => columns[3].pop()).toThrow(TypeError);
  expect(() => columns[3][0].fill(1)).toThrow(TypeError);
});

test.each([
  ['a read needs 5 of 7 nodes, got 4', () => planRead(PAPER, new Set([0, 1, 2]))],
  ['an update at secrecy 2 needs 7 of 7 nodes, got 6', () => planUpdate(PAPER, new Set([0]), 2)],
  ['a read at level 2 needs 7 of 7 nodes, got 6', () => planRead(PAPER, new Set([0]), { verify: 2 })],
  ['verify must be a whole number from 0 to 2, got 3', () => planRead(PAPER, NONE, { verify: 3 })],
  ['depth must be a whole number from 0 to 2, got -1', () => planRead(PAPER, NONE, { depth: -1 })],
  ['secrecy must be a whole number from 0 to 2, got 3', () => planUpdate(PAPER, NONE, 3)],
  ['a node must be a whole number from 0 to 6, got 7', () => planRead(PAPER, new Set([7]))],
  ['dropouts must be a Set', () => canRead(PAPER, [1])],
  ['nodes must be a whole number from 1 to 32, got 33', () => shapeOf(33, 33, 33, 0)],
  ['nodes must be a whole number from 1 to 32, got a string', () => shapeOf('7', 5, 6, 2)],
  ['readThreshold must be a whole number from 1 to 7, got 8', () => shapeOf(7, 8, 6, 2)],
  ['constrained must be a whole number from 0 to 7, got -1', () => shapeOf(7, 5, 6, -1)],
  ['storageFactor must be a whole number of at least 1, got NaN', () => shapeOf(7, 5, Number.NaN, 2)],
  ['5 of them hold just 5/6 of an object', () => shapeOf(7, 5, 6, 5)],
  ['5 of them hold just 5/6 of an object', () => shapeOf(7, 5, 6, 7)],
  ['over the limit of 16 MiB', () => shapeOf(32, 16, 1, 0)],
  ['over the limit of 16 MiB', () => shapeOf(7, 5, Number.MAX_SAFE_INTEGER, 2)],
  ['needs 257 distinct field elements', () => shapeOf(7, 5, 248, 2)],
  ['a shape must be an object, got null', () => createShape(null)],
])('is refused: %s', (message, attempt) => {
  expect(attempt).toThrow(CodingError);
  expect(attempt).toThrow(message);
});
