import { randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { expectError, expectObject, interrupted, keysOf, SEGMENT, STRIPE, xor } from '../harness/objects.js';

const test = testWithCluster();

test('all that was acknowledged survives kill -9 of every node, and the rest is whole or absent', async ({
  cluster,
  store,
}) => {
  const [large, increment] = [randomBytes(2 * SEGMENT), randomBytes(3 * STRIPE)];
  await store.put('large', large);
  await store.put('deleted', 'x');
  await store.createVector('count', { length: 1, limit: 1 });
  let [acknowledged, isKilled] = [0, false];
  const adder = await cluster.connect();
  const adding = (async () => {
    for (; !isKilled; acknowledged++) await adder.add('count', [1]);
  })().catch((error) => error);
  const [{ version }] = await Promise.all([
    store.update('large', increment, { offset: SEGMENT - STRIPE }),
    store.append('small', 'once', { id: 'before-the-crash' }),
    store.delete('deleted'),
  ]);
  isKilled = true;
  await cluster.kill(...cluster.nodes);
  await adder.close();
  await adding;
  await cluster.heal();

  expect(await expectObject(store, 'large', xor(large, increment, SEGMENT - STRIPE))).toMatchObject({
    version,
  });
  await store.append('small', 'once', { id: 'before-the-crash' });
  await expectObject(store, 'small', 'once');
  expect(await keysOf(store)).toEqual(['count', 'large', 'small']);
  const { values, contributions } = await store.getVector('count');
  expect(values[0]).toBe(contributions);
  expect([acknowledged, acknowledged + 1]).toContain(contributions);
});

test('a put outlives a node that is killed halfway, and that node serves it afterwards', async ({
  cluster,
  store,
  links,
  linked,
}) => {
  const data = randomBytes(12 * SEGMENT);
  // Node 4 dies with a segment half received, which the others then get in a second coding.
  const before = cluster.fileBytes(4);
  links.to(4).tap = () => links.to(4).sent > 4 * SEGMENT && cluster.fileBytes(4) > before && cluster.kill(4);
  const stream = interrupted(data, () =>
    eventually(() => expect(cluster.fileBytes(4)).toBeGreaterThan(before)),
  );
  const { cost, secrecy } = await linked.put('upload', stream);
  expect({ secrecy, dropouts: cost.dropouts }).toEqual({ secrecy: 1, dropouts: [4] });
  expect(cost.bytes).toBeGreaterThan(cost.optimalBytes);

  links.to(4).tap = undefined;
  await cluster.heal();
  await links.cutOnly(3, 5);
  await expectObject(linked, 'upload', data);
  expect((await store.status()).nodes[3].damaged).toBe(0);
});

test.for(['the leader', 'a follower'])(
  'work goes on with %s frozen, and it rejoins',
  async (who, { cluster, store, links, linked }) => {
    const { leader } = await store.status();
    const frozen = who === 'the leader' ? leader : (leader % 7) + 1;
    await store.put(who, 'before');
    cluster.signal(frozen, 'SIGSTOP');
    expect((await store.append(who, ', during')).cost.dropouts).toEqual([frozen]);
    // From now on nothing is coded for it in vain.
    const { cost } = await store.append(who, ' and later');
    expect(cost).toMatchObject({ bytes: cost.optimalBytes, dropouts: [frozen] });

    cluster.signal(frozen, 'SIGCONT');
    await eventually(async () => expect((await store.get(who)).cost.dropouts).toEqual([]));
    await links.cutOnly(...[3, 4, 5].filter((node) => node !== frozen).slice(0, 2));
    await expectObject(linked, who, 'before, during and later');
  },
);

test('with three nodes down every answer is UNAVAILABLE, never success or NOT_FOUND', async ({
  cluster,
  store,
}) => {
  await store.put('present', 'kept');
  await cluster.kill(5, 6, 7);
  const calls = ['present', 'absent'].flatMap((key) => [
    store.put(key, 'x', { ifVersion: 0, secrecy: 0 }),
    store.put(key, 'x', { secrecy: 0 }),
    store.put(key, '', { secrecy: 0 }),
    store.stat(key),
    store.get(key),
    store.delete(key),
  ]);
  const named = /node 5 \(.*node 6 \(.*node 7 \(/;
  await Promise.all([...calls, keysOf(store)].map((call) => expectError(call, 'UNAVAILABLE', named)));
  const status = await store.status();
  expect(status).toMatchObject({ readable: false, maxSecrecy: null });
  expect(status.nodes.filter(({ up }) => !up).map(({ node }) => node)).toEqual([5, 6, 7]);

  await cluster.heal();
  await expectObject(store, 'present', 'kept');
  await expectError(store.stat('absent'), 'NOT_FOUND');
});
