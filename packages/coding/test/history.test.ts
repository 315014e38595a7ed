import fc from 'fast-check';
import { expect, test } from 'vitest';
import { addBytes } from '../src/index.js';
import { range } from '../src/scheme/nodes.js';
import { Cluster, FIELD_NAMES, nodeSets, randomElements, sameBytes, shapesUpTo } from './cluster.js';

function histories(shapes) {
  return fc.constantFrom(...shapes).chain((shape) => {
    const update = fc
      .shuffledSubarray(range(0, shape.nodes), { maxLength: shape.slack })
      .chain((out) =>
        fc.record({ out: fc.constant(out), secrecy: fc.nat(shape.slack - out.length), seed: fc.nat() }),
      );
    return fc.record({
      shape: fc.constant(shape),
      stripes: fc.integer({ min: 1, max: 3 }),
      updates: fc.array(update, { minLength: 1, maxLength: 5 }),
    });
  });
}

test.each(FIELD_NAMES)(
  'any history of updates in %s reads back as its sum under every dropout set',
  (field) => {
    const property = fc.property(histories(shapesUpTo(7)), ({ shape, stripes, updates }) => {
      const cluster = new Cluster(shape, field, stripes);
      const sum = new Uint8Array(stripes * shape.stripeBytes);
      for (const { out, secrecy, seed } of updates) {
        const increment = randomElements(field, sum.length, seed);
        cluster.update(increment, new Set(out), secrecy);
        addBytes(field, sum, increment);
      }
      for (const dropouts of nodeSets(shape, 0, shape.nodes - shape.readThreshold)) {
        expect(sameBytes(cluster.read(dropouts), sum), `without ${[...dropouts]}`).toBe(true);
      }
      expect(cluster.codec.crossCheck(cluster.shares, stripes).consistent).toBe(true);
    });
    fc.assert(property, { seed: 2026, numRuns: 25 });
  },
);
