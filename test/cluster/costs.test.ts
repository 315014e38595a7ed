import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createShape } from '@rdcds/coding';
import { expect, onTestFinished, test } from 'vitest';
import { TestCluster } from '../harness/cluster.js';
import { Links } from '../harness/links.js';
import { expectObject, xor } from '../harness/objects.js';

// A solver's optima of Theorem 1, which owe nothing to the planner.
const OPTIMA = readFileSync(new URL('../../packages/coding/test/optimal-costs.csv', import.meta.url), 'utf8');

function optimum(shape, operation, out, secrecy = '') {
  const constrained = out.filter((node) => node <= shape.constrained).length;
  const parameters = [shape.nodes, shape.readThreshold, shape.storageFactor, shape.constrained];
  const row = [...parameters, operation, constrained, out.length - constrained, secrecy];
  return Number(new RegExp(`^${row.join()},(\\S+)`, 'm').exec(OPTIMA)[1]);
}

/** Every set of at most two nodes. */
function dropoutSets(nodes) {
  return [[], ...nodes.flatMap((node) => [[node], ...nodes.slice(node).map((other) => [node, other])])];
}

test.for([
  { kind: 'the default shape', parameters: [7, 5, 6, 2], pairs: 21 },
  { kind: 'a homogeneous shape', parameters: [6, 4, 2, 6], pairs: 15 },
  { kind: 'another partial shape', parameters: [6, 4, 4, 1], pairs: 15 },
])('$kind updates and reads at the optimal cost with any two nodes out', async ({ parameters, pairs }) => {
  const [nodes, readThreshold, storageFactor, constrained] = parameters;
  const shape = createShape({ nodes, readThreshold, storageFactor, constrained });
  const names = ['--nodes', '--read-threshold', '--storage-factor', '--constrained'];
  const cluster = await TestCluster.start({
    flags: names.flatMap((name, index) => [name, String(parameters[index])]),
  });
  onTestFinished(() => cluster.stop());
  const links = await Links.open(cluster);
  onTestFinished(() => links.close());
  const store = await links.connect({ verify: 0 });

  const size = shape.stripeBytes * Math.ceil(200_000 / shape.stripeBytes);
  const expectOptimal = async (direction, ratio, dropouts, operation) => {
    const before = links.total(direction);
    const beforeByNode = cluster.nodes.map((node) => links.to(node)[direction]);
    const { bytesByNode, ...cost } = (await operation()).cost;
    for (const node of cluster.nodes) {
      const overhead = links.to(node)[direction] - beforeByNode[node - 1] - (bytesByNode[node] ?? 0);
      // What is over is headers and checksums.
      expect(overhead).toBeGreaterThanOrEqual(0);
      expect(overhead).toBeLessThan(16_000);
    }
    const bytes = Math.round(ratio * size);
    expect(cost).toEqual({ bytes, optimalBytes: bytes, dropouts, slow: [], wrong: [] });
    const atSockets = links.total(direction) - before;
    expect(atSockets).toBeGreaterThan(bytes);
    expect(atSockets).toBeLessThan(1.05 * bytes);
  };

  let model = randomBytes(size);
  await expectOptimal('sent', optimum(shape, 'update', [], 2), [], () => store.put('object', model));
  for (const { node, usedBytes } of (await store.status()).nodes) {
    if (node <= constrained) expect(usedBytes).toBe(size / storageFactor);
  }

  const sets = dropoutSets(cluster.nodes);
  expect(sets.filter((out) => out.length === 2)).toHaveLength(pairs);
  for (const out of sets) {
    await links.cutOnly(...out);
    // The nodes that missed the last update take part in this read.
    await expectOptimal('received', optimum(shape, 'read', out), out, () =>
      expectObject(store, 'object', model),
    );
    for (let secrecy = 0; secrecy + out.length <= shape.slack; secrecy++) {
      const increment = randomBytes(size);
      model = xor(model, increment);
      await expectOptimal('sent', optimum(shape, 'update', out, secrecy), out, () =>
        store.update('object', increment, { secrecy }),
      );
    }
  }
  await links.mend();
  await expectObject(store, 'object', model);
});
