// The keeper acts unasked, so it must stop short of whatever could do harm or would never end.
import { randomBytes } from 'node:crypto';
import { statSync } from 'node:fs';
import type { Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { forEachConcurrently } from '../../packages/client/src/calls/concurrency.js';
import { polled } from '../cli/command.js';
import { patchJson, SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { Liars } from '../harness/liars.js';
import { expectObject, interrupted, keysOf } from '../harness/objects.js';
import { HOUR, newBucket } from '../history/versioned-bucket.js';
import { flipBit, lastPack } from '../operations/disks.js';
import { Wire } from '../operations/wire.js';
import { startKeeper, untilMended } from './keepers.js';

let cluster: TestCluster;
let store: Store;
let wire: Wire;

beforeAll(async () => {
  cluster = await TestCluster.start({ flags: SMALL_SHAPE });
  [store, wire] = [await cluster.connect(), new Wire(cluster)];
});
afterAll(() => cluster.stop());

test('a round of scrub that left a node out is followed by another once that is back', async () => {
  await store.put('k', 'data');
  await cluster.kill(3);
  const keeper = await startKeeper(cluster);
  await polled(() => keeper.done('scrub')).toHaveLength(1);
  await wire.passEpochs(4);
  expect(keeper.done('scrub')).toHaveLength(1);
  await cluster.heal();
  await polled(() => keeper.done('scrub').length).toBeGreaterThan(1);
  await store.delete('k');
});

test('a full node keeps its rotten share while the object needs the good segments of it', async () => {
  const data = randomBytes(6 * 2 ** 20);
  await store.put('large', data);
  await cluster.kill(1, 2);
  for (const node of [1, 2]) {
    const pack = lastPack(cluster, node);
    flipBit(pack, Math.floor((statSync(pack).size * node) / 3.5));
    patchJson(cluster.nodeConfig(node), { quotaBytes: data.length + 2 ** 21 });
  }
  await cluster.heal();
  await polled(async () => (await store.scrub()).damaged).toHaveLength(2);
  const keeper = await startKeeper(cluster);
  await polled(() => keeper.done('repair')[0]?.failed).toHaveLength(2);
  await expectObject(store, 'large', data);
  await keeper.stop();

  await cluster.kill(1, 2);
  for (const node of [1, 2]) patchJson(cluster.nodeConfig(node), { quotaBytes: null });
  await cluster.heal();
  await store.delete('large');
});

test('a node that lies about the time has nothing expire early', async () => {
  const rule = { tags: [['t', 'y']] };
  const rules = [
    { ...rule, prefix: 'due', expireAfterMs: 1 },
    { ...rule, prefix: 'young', expireAfterMs: HOUR },
  ];
  const bucket = await newBucket(store, { rules });
  for (const name of ['due', 'young'])
    await store.put(bucket + name, '', { attributes: { 'x-amz-tagging': 't=y' } });
  await wire.passEpochs(2);
  const liars = await Liars.open(cluster);
  const future = { applied: 2 ** 40, time: Date.now() + 2 * HOUR };
  liars.tell({
    2: (route, _, { value, payload }) =>
      route === 'status' ? { value: { ...value, ...future }, payload } : undefined,
  });
  const keeper = await startKeeper(cluster, liars.config);
  await polled(() => keeper.done('expire')).toHaveLength(1);
  expect(await keysOf(store, { prefix: bucket })).toEqual([`${bucket}young`]);
});

test('a rule with tags deletes nothing more once it has been removed', async () => {
  const bucket = await newBucket(store, { rules: [{ tags: [['t', 'y']], expireAfterMs: 1 }] });
  const keys = Array.from({ length: 2000 }, (_, at) => bucket + at);
  await forEachConcurrently(keys, 64, (key) =>
    store.put(key, '', { attributes: { 'x-amz-tagging': 't=y' } }),
  );
  await wire.passEpochs(2);
  const revision = (await wire.call(1, 'settings', { from: bucket })).value[0].revision + 1;
  const keeper = await startKeeper(cluster);
  while (await store.stat(keys[0]).catch(() => false));
  await wire.call(1, 'submit', { type: 'settings', key: bucket, revision, settings: {} });
  const left = await keysOf(store, { prefix: bucket });
  await polled(() => keeper.done('expire')).toHaveLength(1);
  expect(left.length).toBeGreaterThan(0);
  expect(await keysOf(store, { prefix: bucket })).toEqual(left);
});

test('a put that was under way during `refresh --all` is refreshed once it has committed', async () => {
  const refreshAll = async () => {
    await wire.passEpochs(2);
    await store.refresh({ all: true });
  };
  await store.put('slow', interrupted(randomBytes(3_000_000), refreshAll));
  expect((await store.status()).keeper.toRefresh).toBe(1);
  await startKeeper(cluster);
  await untilMended(store);
});

test('content that is locked under another key is named by `refresh --all`, and is sent nothing', async () => {
  const bucket = await newBucket(store, { versioning: 'on', lock: {} });
  await store.put(`${bucket}a`, 'data', { lock: { mode: 'compliance', until: new Date(Date.now() + HOUR) } });
  await store.rename(`${bucket}a`, `${bucket}b`);
  const { locked, failed } = await store.refresh({ all: true });
  expect([locked.map(({ key }) => key).sort(), failed]).toEqual([['', `${bucket}a`, `${bucket}b`], []]);

  const stages = async () => (await wire.metrics(1))['rdcds_calls_total{operation="stage",result="OK"}'];
  const before = await stages();
  await startKeeper(cluster);
  await wire.passEpochs(4);
  expect(await stages()).toBe(before);
});
