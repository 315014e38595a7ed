// What nodes see is A · message + B · noise. They learn nothing exactly if B's columns span A's.
import { expect, test } from 'vitest';
import { FIELDS, multiplyBytes } from '../src/field/field.js';
import { Codec, LANE_BYTES } from '../src/index.js';
import { range } from '../src/scheme/nodes.js';
import { FIELD_NAMES, NONE, nodeSets, PAPER, shapesUpTo } from './cluster.js';
import { elementsPerLane, getElements } from './reference.js';

const PRODUCTS = range(0, 256).map((a) => Uint8Array.from(range(0, 256), (b) => multiplyBytes(a, b)));

/**
 * Recovers the real encoder's matrix for each node, with the noise's columns first. Each lane position probes one
 * input.
 */
function encoderRows(shape, field, dropouts, secrecy) {
  const noiseSymbols = secrecy * shape.staircaseColumns * (1 + shape.pieces);
  const variables = noiseSymbols + shape.stripeSymbols;
  const rows = range(0, shape.nodes).map(() => []);
  for (let first = 0; first < variables; first += elementsPerLane(field)) {
    const positions = range(0, Math.min(elementsPerLane(field), variables - first));
    const probe = new Uint8Array(variables * LANE_BYTES);
    for (const position of positions) {
      const lane = (first + position) * LANE_BYTES;
      if (field === 'gf256') probe[lane + (position >> 3)] = 1 << (position & 7);
      else probe[lane + position * FIELDS[field].elementBytes] = 1;
    }
    let unused = probe.subarray(0, noiseSymbols * LANE_BYTES);
    const noise = (target) => {
      target.fill(0).set(unused.subarray(0, target.length));
      unused = unused.subarray(target.length);
    };
    const shares = new Codec(shape, field, { noise }).encode(
      probe.subarray(noiseSymbols * LANE_BYTES),
      dropouts,
      secrecy,
    );
    for (const [node, share] of shares.entries()) {
      for (const position of positions) {
        for (const [symbol, element] of getElements(field, share, position).entries()) {
          rows[node][symbol] ??= [];
          rows[node][symbol].push(field === 'gf256' ? Number(element) : element);
        }
      }
    }
  }
  return { rows, noiseSymbols };
}

/** How many symbols of the message `nodes` learn: rank [B A] - rank B. */
function leak(field, { rows, noiseSymbols }, nodes) {
  const { multiply, subtract } =
    field === 'gf256' ? { multiply: (a, b) => PRODUCTS[a][b], subtract: (a, b) => a ^ b } : FIELDS[field];
  const pivots = new Map();
  for (let row of [...nodes].flatMap((node) => rows[node])) {
    let column = row.findIndex(Boolean);
    while (pivots.has(column)) {
      const pivot = pivots.get(column);
      const [a, b] = [pivot[column], row[column]];
      row = row.map((entry, i) => subtract(multiply(a, entry), multiply(b, pivot[i])));
      column = row.findIndex(Boolean);
    }
    if (column >= 0) pivots.set(column, row);
  }
  return [...pivots.keys()].filter((column) => column >= noiseSymbols).length;
}

function setsThatLearn(shape, field) {
  return nodeSets(shape, 0, shape.slack - 1).flatMap((dropouts) =>
    range(1, shape.slack - dropouts.size).flatMap((secrecy) => {
      const encoder = encoderRows(shape, field, dropouts, secrecy);
      return nodeSets(shape, secrecy, secrecy)
        .filter((nodes) => leak(field, encoder, nodes) > 0)
        .map((nodes) => ({ shape, dropouts, nodes }));
    }),
  );
}

test.each(FIELD_NAMES)('no X nodes of the default shape learn anything in %s, whoever is out', (field) => {
  expect(setsThatLearn(PAPER, field)).toEqual([]);
});

test('no X nodes learn anything in any shape of up to 5 nodes and 36 symbols, whoever is out', () => {
  const shapes = shapesUpTo(5).filter((shape) => shape.slack > 0 && shape.stripeSymbols <= 36);
  expect(shapes.length).toBeGreaterThan(100);
  expect(shapes.flatMap((shape) => setsThatLearn(shape, 'gf256'))).toEqual([]);
});

test('one node more than X learns something, and R nodes learn everything', () => {
  const encoder = encoderRows(PAPER, 'gf256', NONE, 2);
  for (const nodes of nodeSets(PAPER, 3, 3)) expect(leak('gf256', encoder, nodes)).toBeGreaterThan(0);
  for (const nodes of nodeSets(PAPER, 5, 5)) expect(leak('gf256', encoder, nodes)).toBe(36);
});
