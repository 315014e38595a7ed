// Known answers that pin the stored format. If a change alters any of them, stored shares become unreadable.
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Codec, LANE_BYTES, packVector } from '../src/index.js';
import { range } from '../src/scheme/nodes.js';
import {
  Cluster,
  FIELD_NAMES,
  NONE,
  PAPER,
  randomElements,
  seededBytes,
  shapeOf,
  shapesUpTo,
} from './cluster.js';
import { elementsPerLane, getElements, referenceEncode } from './reference.js';

const hex = (bytes) => Buffer.from(bytes).toString('hex');

// Node 0 of N multiplies the first symbol by 1 / (0 - N).
test('bit b of a GF(2^8) element is in plane b, and the polynomial is 0x11d', () => {
  const one = Uint8Array.of(0x01);
  const [share] = new Codec(shapeOf(2, 2, 1, 0), 'gf256').encode(one, NONE, 0);
  expect(range(0, 8).map((plane) => share[16 * plane])).toEqual([0, 1, 1, 1, 0, 0, 0, 1]); // 1/2 = 0x8e
});

test.each([
  ['p31', '01000000', 'feffff7f'],
  ['p61', '0100000000000000', 'feffffffffffff1f'],
])('%s elements are little-endian, and -1 is p - 1', (field, one, minusOne) => {
  const [share] = new Codec(shapeOf(1, 1, 1, 0), field).encode(Buffer.from(one, 'hex'), NONE, 0);
  expect(hex(share)).toBe(minusOne.padEnd(2 * LANE_BYTES, '0'));
  expect(hex(packVector(field, { length: 2, limit: 1, scale: 1, maxContributions: 1 }, [1, -1]))).toBe(
    one + minusOne,
  );
});

test.each([
  ['gf256', '44f56a425dc96c5c1495aa8e7005dedc'],
  ['p31', 'e8dbea3468f08f7dc22c1a8b1f64b0c7'],
  ['p61', 'fb73e3020e47af5bae13e02578d3111f'],
])('the shares of a fixed history in %s have a fixed digest', (field, digest) => {
  const hash = createHash('sha256');
  for (const shape of [PAPER, shapeOf(6, 4, 2, 3), shapeOf(7, 5, 4, 1)]) {
    // Without noise, the digest does not depend on the order in which noise is drawn.
    const cluster = new Cluster(shape, field, 3);
    for (const dropouts of [[], [0], [1, 4]]) {
      cluster.update(randomElements(field, 3 * shape.stripeBytes, dropouts.length), new Set(dropouts), 0);
    }
    for (const share of cluster.shares) hash.update(share);
  }
  expect(hash.digest('hex').slice(0, 32)).toBe(digest);
});

test.each(FIELD_NAMES)(
  'shares in %s are those of the naive encoder, zeros outside the plan included',
  (field) => {
    const shapes = shapesUpTo(7).filter((shape) => shape.stripeSymbols <= 120);
    const updates = fc
      .constantFrom(...shapes)
      .chain((shape) =>
        fc
          .shuffledSubarray(range(0, shape.nodes), { maxLength: shape.slack })
          .chain((out) => fc.tuple(fc.constant(shape), fc.constant(out), fc.nat(shape.slack - out.length))),
      );
    const property = fc.property(
      updates,
      fc.nat(elementsPerLane(field) - 1),
      ([shape, out, secrecy], position) => {
        const at = (bytes) => getElements(field, bytes, position);
        const message = randomElements(field, shape.stripeBytes, 3);
        const noise = randomElements(field, secrecy * shape.stripeBytes, 4);
        const cluster = new Cluster(shape, field, 1, { noise: seededBytes(4) });
        cluster.update(message, new Set(out), secrecy);
        expect(cluster.shares.map(at)).toEqual(
          referenceEncode(field, shape, at(message), out, secrecy, at(noise)),
        );
      },
    );
    fc.assert(property, { seed: 2026, numRuns: 60 });
  },
);

test('a share of several stripes has each column in turn, one lane per stripe', () => {
  const stripes = 101;
  const codec = new Codec(PAPER, 'gf256');
  const message = randomElements('gf256', stripes * PAPER.stripeBytes, 5);
  const apart = range(0, stripes).map((i) =>
    codec.encode(message.subarray(i * 4608, (i + 1) * 4608), NONE, 0),
  );
  for (const [node, share] of codec.encode(message, NONE, 0).entries()) {
    const lanes = range(0, apart[0][node].length / LANE_BYTES).flatMap((column) =>
      apart.map((shares) => shares[node].subarray(column * LANE_BYTES, (column + 1) * LANE_BYTES)),
    );
    expect(Buffer.concat(lanes).equals(share)).toBe(true);
  }
});
