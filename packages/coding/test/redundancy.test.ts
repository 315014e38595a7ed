import { expect, test } from 'vitest';
import { LANE_BYTES, shareColumns } from '../src/index.js';
import { range } from '../src/scheme/nodes.js';
import {
  Cluster,
  FIELD_NAMES,
  NONE,
  nodeSets,
  PAPER,
  randomElements,
  sameBytes,
  shapeOf,
  shapesUpTo,
} from './cluster.js';

function written(shape, field, stripes) {
  const cluster = new Cluster(shape, field, stripes);
  cluster.update(randomElements(field, stripes * shape.stripeBytes, 1), NONE, shape.slack);
  return cluster;
}

const only = (shares, nodes) => shares.map((share, node) => (new Set(nodes).has(node) ? share : undefined));

function flipped(shares, node, lane) {
  const share = shares[node].slice();
  share[lane * LANE_BYTES] ^= 1;
  return shares.with(node, share);
}

function expectExactRebuilds({ shape, codec, shares, stripes }) {
  for (const sources of nodeSets(shape, shape.readThreshold, shape.nodes - 1)) {
    for (const node of range(0, shape.nodes).filter((other) => !sources.has(other))) {
      expect(sameBytes(codec.rebuild(only(shares, sources), node, stripes), shares[node])).toBe(true);
    }
  }
}

test.each(FIELD_NAMES)(
  'any R nodes of the default shape rebuild the exact share of any other in %s',
  (field) => {
    expectExactRebuilds(written(PAPER, field, 37));
  },
);

test('any R nodes rebuild the exact share of any other in every shape of up to 4 nodes', () => {
  for (const shape of shapesUpTo(4)) expectExactRebuilds(written(shape, 'gf256', 2));
});

test('a rebuild ignores what the node itself holds', () => {
  const { codec, shares } = written(PAPER, 'gf256', 1);
  expect(sameBytes(codec.rebuild(flipped(shares, 2, 0), 2, 1), shares[2])).toBe(true);
});

test.each([
  [[7, 5, 6, 2], 'gf256'],
  [[7, 5, 6, 2], 'p61'],
  [[6, 4, 2, 3], 'p31'],
])('with two shares to spare in %j, one wrong bit in any column names its node (%s)', (parameters, field) => {
  const { shape, codec, shares } = written(shapeOf(...parameters), field, 2);
  expect(codec.crossCheck(shares, 2)).toEqual({ consistent: true, redundant: true });
  for (const node of range(0, shape.nodes)) {
    for (const column of range(0, shareColumns(shape, node))) {
      const damaged = flipped(shares, node, 2 * column + (column % 2));
      expect(codec.crossCheck(damaged, 2)).toEqual({ consistent: false, redundant: true, wrong: node });
    }
  }
});

test('with any shares missing, a wrong bit never puts the blame on another node', () => {
  const { codec, shares } = written(PAPER, 'gf256', 1);
  for (const nodes of nodeSets(PAPER, 5, 6)) {
    const unconstrained = [...nodes].filter((node) => node >= 2).length;
    for (const node of nodes) {
      for (const column of node < 2 ? [0] : [0, 23]) {
        const spare = column < 6 ? nodes.size - 5 : unconstrained - 3;
        const result = codec.crossCheck(only(flipped(shares, node, column), nodes), 1);
        expect(result).toEqual({
          consistent: spare === 0,
          redundant: unconstrained > 3,
          wrong: spare >= 2 ? node : undefined,
        });
      }
    }
  }
});

test('a node that lost an update is named', () => {
  const cluster = written(PAPER, 'gf256', 1);
  const stale = cluster.shares[4].slice();
  cluster.update(Uint8Array.of(1), new Set([0]), 1);
  expect(cluster.codec.crossCheck(cluster.shares.with(4, stale), 1).wrong).toBe(4);
});

test('two nodes that are wrong in different columns are noticed, and neither is named', () => {
  const { codec, shares } = written(PAPER, 'gf256', 1);
  expect(codec.crossCheck(flipped(flipped(shares, 0, 1), 5, 7), 1)).toEqual({
    consistent: false,
    redundant: true,
  });
});

test('a share that is outside the field is wrong, and nothing is rebuilt from it', () => {
  const { codec, shares } = written(PAPER, 'p31', 1);
  shares[3].fill(0xff, 0, 4);
  expect(codec.crossCheck(shares, 1)).toEqual({ consistent: false, redundant: true, wrong: 3 });
  expect(() => codec.rebuild(shares, 0, 1)).toThrow('shares[3] must hold whole 4-byte elements');
});
