import { randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import { patchJson } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { expectError, expectObject, interrupted, keysOf, SEGMENT, STRIPE } from '../harness/objects.js';
import { runClient } from '../harness/programs.js';

const QUOTA_BYTES = 2 ** 20;
const test = testWithCluster({ flags: ['--quota', '1MiB'], epochMs: 150 });

/**
 * Waits until the nodes hold just the shares of this many bytes, in their books and on their disks. Each whole object also
 * has a stripe for its key and one for its tags, which are small enough to lie in the database.
 */
async function expectHolding(cluster, store, bytes, objects = 0) {
  const sharesOf = (size) => cluster.nodes.map((node) => (size / 6) * (node <= 2 ? 1 : 4));
  await eventually(async () => {
    const { nodes } = await store.status();
    expect(nodes.map(({ usedBytes }) => usedBytes)).toEqual(sharesOf(bytes + 2 * objects * STRIPE));
    expect(cluster.nodes.map((node) => cluster.fileBytes(node))).toEqual(sharesOf(bytes));
  });
}

async function deleteAll(cluster, store) {
  for (const key of await keysOf(store)) await store.delete(key);
  await expectHolding(cluster, store, 0);
}

test('overwrites, updates and deletes give their space back', async ({ cluster, store }) => {
  await store.put('object', randomBytes(SEGMENT));
  await store.put('object', randomBytes(SEGMENT));
  await store.update('object', randomBytes(SEGMENT));
  await store.write('object', 100, randomBytes(100));
  await expectHolding(cluster, store, SEGMENT, 1);
  await deleteAll(cluster, store);
});

test('a put whose source fails leaves the old object, and no more', async ({ cluster, store }) => {
  const old = randomBytes(SEGMENT);
  await store.put('kept', old);
  const failure = new Error('the source broke');
  const source = interrupted(randomBytes(4 * SEGMENT), async () => {
    await expectHolding(cluster, store, 3 * SEGMENT, 1);
    throw failure;
  });
  await expect(store.put('kept', source)).rejects.toBe(failure);
  await expectHolding(cluster, store, SEGMENT, 1);
  await expectObject(store, 'kept', old);
  await deleteAll(cluster, store);
});

test('the upload of a client that was killed expires, and an older one that lives does not', async ({
  cluster,
  store,
  links,
}) => {
  const data = randomBytes(2 * SEGMENT);
  const waitingForExpiry = interrupted(data, async () => {
    await expectHolding(cluster, store, SEGMENT);
    const doomed = runClient(
      links.config,
      `setInterval(() => {}, 1000);
       await store.put('abandoned', (async function* () {
         yield Buffer.alloc(${SEGMENT});
         await new Promise(() => {});
       })());`,
    );
    await expectHolding(cluster, store, 2 * SEGMENT);
    await doomed.kill();
    await expectHolding(cluster, store, SEGMENT);
  });
  await store.put('slow', waitingForExpiry);
  await expectObject(store, 'slow', data);
  expect(await keysOf(store)).toEqual(['slow']);
  await deleteAll(cluster, store);
});

test('puts go on without one full node, stop with two, and resume after a delete', async ({
  cluster,
  store,
}) => {
  patchJson(cluster.nodeConfig(2), { quotaBytes: 2 * QUOTA_BYTES });
  await eventually(async () => expect((await store.status()).nodes[1].quotaBytes).toBe(2 * QUOTA_BYTES));
  const data = randomBytes(SEGMENT);
  const outcomes = [];
  const fill = async () => {
    for (let index = 0; index < 20; index++) {
      const { secrecy, cost } = await store.put(`fill-${index}`, data);
      outcomes.push(`secrecy ${secrecy} without [${cost.dropouts}]`);
    }
  };
  await expectError(fill(), 'QUOTA_EXCEEDED', /node 1 \(over quota.*node 2 \(over quota.*Free some space/);
  expect([...new Set(outcomes)]).toEqual(['secrecy 2 without []', 'secrecy 1 without [1]']);
  for (const node of [1, 2]) {
    expect(cluster.fileBytes(node)).toBeLessThanOrEqual(node * QUOTA_BYTES);
    expect(cluster.fileBytes(node)).toBeGreaterThan(node * QUOTA_BYTES - SEGMENT / 3);
  }
  for (const key of await keysOf(store))
    expect((await expectObject(store, key, data)).cost.dropouts).toEqual([]);
  for (const { node, usedBytes } of (await store.status()).nodes.slice(0, 2))
    patchJson(cluster.nodeConfig(node), { quotaBytes: usedBytes });
  await eventually(async () => expect((await store.status()).maxSecrecy).toBe(0));
  expect((await store.status()).nodes.filter(({ full }) => full).map(({ node }) => node)).toEqual([1, 2]);
  expect((await store.put('unhidden', data, { secrecy: 0 })).cost.dropouts).toEqual([1, 2]);

  await deleteAll(cluster, store);
  expect(await store.put('after', data, { secrecy: 2 })).toMatchObject({ cost: { dropouts: [] } });
});
