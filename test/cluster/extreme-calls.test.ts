import { createShape } from '@rdcds/coding';
import { Layout } from '@rdcds/protocol';
import { expect } from 'vitest';
import { testWithCluster } from '../harness/fixtures.js';
import { expectObject } from '../harness/objects.js';
import { changeOf, SMALL_SHAPE, Wire } from '../operations/wire.js';

const test = testWithCluster({ flags: SMALL_SHAPE });

test('a version too large for a key is malformed, in a read and in a lease', async ({ cluster, store }) => {
  await store.put('k', 'data');
  const wire = new Wire(cluster);
  for (const node of cluster.nodes) {
    const call = await wire.readCall(node, 'k', [[0, 1]]);
    const created = 2 ** 48 + call.created;
    expect((await wire.call(node, 'read', { ...call, created })).code).toBe('MALFORMED');
    expect((await wire.call(node, 'submit', { ...call, type: 'lease', created })).code).toBe('MALFORMED');
  }
  await expectObject(store, 'k', 'data');
});

test('commits of a terabyte that was never uploaded cost the nodes nothing', async ({ cluster, store }) => {
  const wire = new Wire(cluster);
  const count = new Layout(createShape(wire.config.shape)).segmentsIn(2 ** 40);
  const runs = [{ segment: 0, count, round: 0, participants: [0, 1, 2] }];
  const commits = Array.from({ length: 50 }, async (_, index) => {
    const change = changeOf(`huge/${index}`, await wire.newAttempt(), { kind: 'put', size: 2 ** 40 }, runs);
    return (await wire.call(1, 'submit', change)).value?.receipt?.size;
  });
  expect(new Set(await Promise.all(commits))).toEqual(new Set([2 ** 40]));
  await store.put('after', 'data');
  await expectObject(store, 'after', 'data');
  expect((await store.status()).nodes.map(({ damaged }) => damaged)).toEqual([50, 50, 50]);
});
