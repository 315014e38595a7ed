// Nodes that are far away or behind a slow link. These tests count trips and bytes, and the benchmark shows the time.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test as plainTest } from 'vitest';
import { patchJson, SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { forever, Links } from '../harness/links.js';
import { expectError, expectObject, SEGMENT } from '../harness/objects.js';

const test = testWithCluster();
const large = randomBytes(4 * SEGMENT);
/** A node's part of `large` would take it half a minute. */
const TRICKLE = 25_000;

test('a small read sends each node one request, plain or compact, found or not', async ({
  links,
  linked,
}) => {
  const [tiny, small] = [randomBytes(4096), randomBytes(100_000)];
  await linked.put('tiny', tiny);
  await linked.put('small', small, { compact: true });
  await linked.put('large', large);
  const joint = { offset: SEGMENT - 50, length: 100 };
  // A node that lags at that moment rightly holds its share back, and is then asked again.
  await eventually(async () => {
    const routes = [];
    links.tap(
      ({ isStart, route }) => isStart && ['peek', 'read', 'lookup'].includes(route) && routes.push(route),
    );
    await expectError(linked.get('absent'), 'NOT_FOUND');
    const reads = [
      await expectObject(linked, 'tiny', tiny),
      await expectObject(linked, 'small', small),
      await expectObject(linked, 'large', large.subarray(SEGMENT - 50, SEGMENT + 50), joint),
    ];
    expect(reads.map(({ verified, cost }) => verified && cost.bytes === cost.optimalBytes)).toEqual([
      true,
      true,
      true,
    ]);
    expect(routes).toEqual(Array(4 * 7).fill('peek'));
  });
});

test('a large read leaves a slow node out, stays checked, and says so', async ({ store, links, linked }) => {
  await store.put('large', large);
  links.to(4).bytesPerSecond = TRICKLE;
  const first = await expectObject(linked, 'large', large);
  expect(first).toMatchObject({ verified: true, cost: { dropouts: [4], slow: [4], wrong: [] } });
  const { cost } = await expectObject(linked, 'large', large);
  expect([cost.slow, cost.bytesByNode[4] ?? 0, cost.bytes]).toEqual([[4], 0, cost.optimalBytes]);
  expect((await linked.status()).nodes[3]).toMatchObject({ up: true, slow: true });
});

test('a compact put codes its bulk around a slow node, which still gets the key', async ({
  cluster,
  links,
  linked,
}) => {
  links.to(4).bytesPerSecond = TRICKLE;
  expect(await linked.put('first', large, { compact: true })).toMatchObject({
    secrecy: 2,
    cost: { slow: [4] },
  });
  expect(links.to(4).sent).toBeLessThan(SEGMENT / 2);
  const { secrecy, cost } = await linked.put('second', large, { compact: true });
  expect([secrecy, cost.slow, cost.bytesByNode[4]]).toEqual([2, [4], 2 * 24 * 128]);

  await cluster.kill(5, 6);
  expect((await expectObject(await cluster.connect(), 'second', large)).verified).toBe(true);
});

test('a plain put waits for a slow node, and so does a read that it must check', async ({
  links,
  linked,
}) => {
  const data = randomBytes(200_000);
  links.to(4).bytesPerSecond = 60_000;
  expect(await linked.put('plain', data)).toMatchObject({ secrecy: 2, cost: { dropouts: [], slow: [] } });
  await links.to(2).cut();
  expect(await expectObject(linked, 'plain', data)).toMatchObject({
    verified: true,
    cost: { dropouts: [2], slow: [] },
  });
});

test('a small read goes on without a node that is late, until that is on time again', async ({
  links,
  linked,
}) => {
  await linked.put('tiny', 'text');
  links.to(4).tap = ({ route }) => route === 'peek' && forever();
  expect(await expectObject(linked, 'tiny', 'text')).toMatchObject({ verified: true, cost: { slow: [4] } });
  links.to(4).cut();
  await links.mend();
  await eventually(async () =>
    expect((await expectObject(linked, 'tiny', 'text')).cost.dropouts).toEqual([]),
  );
});

test('the peeks that reads have not waited for do not pile up', async ({ links, linked }) => {
  await linked.put('tiny', 'text');
  let release: () => void;
  const held = new Promise<void>((resolve) => {
    release = resolve;
  });
  const ids = new Set();
  links.to(4).tap = async ({ route, direction, bytes }) => {
    if (route !== 'peek' || direction !== 'sent') return;
    for (const [id] of bytes.toString('latin1').matchAll(/-[\da-z]{6}/g)) ids.add(id);
    await held;
  };
  for (let count = 0; count < 30; count++) await expectObject(linked, 'tiny', 'text');
  release();
  await eventually(async () => expect((await expectObject(linked, 'tiny', 'text')).cost.slow).toEqual([]));
  expect(ids.size).toBeGreaterThan(0);
  expect([...ids].filter((id) => parseInt(id.slice(1), 36) < 30).length).toBeLessThan(15);
});

test('status shows a node that is far away, to a client that has moved nothing', async ({
  links,
  linked,
}) => {
  links.to(6).tap = ({ direction }) => direction === 'sent' && sleep(500);
  expect((await linked.status()).nodes[5]).toMatchObject({ up: true, slow: true });
});

plainTest('a leader that is far from its quorum hands over', async () => {
  const cluster = await TestCluster.create({ flags: SMALL_SHAPE });
  const links = await Links.open(cluster);
  onTestFinished(() => links.close().then(() => cluster.stop()));
  for (const node of cluster.nodes) patchJson(cluster.nodeConfig(node), { nodes: links.config.nodes });
  await cluster.heal();
  const store = await cluster.connect();
  const { leader } = await store.status();
  links.to(leader).tap = ({ direction }) => direction === 'sent' && sleep(200);
  await eventually(() => expect(cluster.log(leader)).toContain('handing over'), 40_000);
  await eventually(async () => expect([null, leader]).not.toContain((await store.status()).leader));
  await store.put('k', 'text');
  await expectObject(store, 'k', 'text');
});
