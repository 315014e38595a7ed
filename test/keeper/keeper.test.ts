import { randomBytes } from 'node:crypto';
import type { Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { forEachConcurrently } from '../../packages/client/src/calls/concurrency.js';
import { polled, Sandbox } from '../cli/command.js';
import { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { collect, expectError, expectObject, interrupted, SEGMENT } from '../harness/objects.js';
import { clientAs, HOUR, historyOf, newBucket } from '../history/versioned-bucket.js';
import { Wire } from '../operations/wire.js';
import { startKeeper, untilMended } from './keepers.js';

const box = new Sandbox();
let cluster: TestCluster;
let store: Store;
let wire: Wire;

beforeAll(async () => {
  cluster = await TestCluster.start({ epochMs: 500 });
  [store, wire] = [await cluster.connect(), new Wire(cluster)];
});
afterAll(() => cluster.stop());

const inCluster = (...args: string[]) => [...args, '--config', cluster.clientConfig];
const everyVersion = async () => (await collect(store.listVersions())).map(({ secrecy: _, ...stat }) => stat);
const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);

test('status says that there is no keeper, and only a full admin may be one', async () => {
  expect((await box.ok(inCluster('status'))).stdout).toMatch(/Keeper +none is running(.|\n)*rdcds keep/);
  expect((await wire.metrics(2)).rdcds_keeper_running).toBe(0);
  await expectError((await clientAs(cluster, 'write')).keep(), 'FORBIDDEN', 'that needs admin');
  expect(await box.refused(2, inCluster('keep', '--bandwidth', '0'))).toContain('above 0');
  expect(await box.refused(2, inCluster('keep', '--scrub-every', '7'))).toContain('with its unit');
});

test('what an outage and a lost disk leave is mended unasked, and users see no change', async () => {
  const keeper = await startKeeper(cluster);
  await polled(async () => (await store.status()).keeper.scrubEnded).not.toBeNull();
  const [bucket, large] = [await newBucket(store), randomBytes(SEGMENT + 9)];
  await store.put('by choice', large, { secrecy: 0 });
  await cluster.kill(6);
  await store.put('plain', large, { attributes: { a: 'b' } });
  await store.put('compact', large, { compact: true });
  await store.write('compact', 10, large.subarray(10, 9000));
  for (const text of ['one', 'two']) await store.put(`${bucket}k`, text);
  await store.rename(`${bucket}k`, `${bucket}renamed`);
  const { uploadId } = await store.createUpload('parts');
  const part = await store.putPart('parts', uploadId, 1, 'part');
  const before = await everyVersion();
  await wire.passEpochs(3);
  expect((await store.status()).keeper).toMatchObject({ running: true, toRefresh: 7 });
  expect(
    [...keeper.done('refresh'), ...keeper.done('repair')],
    'a node that is merely down is left alone',
  ).toEqual([]);

  await cluster.wipe(3);
  await cluster.heal();
  await untilMended(store);
  expect(await everyVersion()).toEqual(before);
  const weak = (await collect(store.listVersions())).filter(({ secrecy }) => secrecy < 2);
  expect(weak.map(({ key }) => key)).toEqual(['by choice']);
  await store.completeUpload('parts', uploadId, [{ number: 1, version: part.version }]);
  expect((await store.stat('parts')).secrecy).toBe(2);
  for (const key of ['plain', 'compact', 'by choice']) await expectObject(store, key, large, { verify: 2 });
  expect(await store.scrub()).toMatchObject({ damaged: [], inconsistent: [], failed: [] });
  await polled(() => keeper.total('scrub')).toBeGreaterThanOrEqual(5);
  expect((await box.ok(inCluster('status'))).stdout).toMatch(
    /Keeper +(running|scrubbing).*\nScrub +the last round ended/,
  );
  expect((await wire.metrics(2)).rdcds_scrub_ended_timestamp_seconds).toBeCloseTo(Date.now() / 1000, -3);
  await Promise.all(['plain', 'compact', 'by choice'].map((key) => store.delete(key)));
});

test('a refresh does not fail a condition, or a write that cannot start over', async () => {
  const data = randomBytes(20 * SEGMENT);
  const { version } = await store.put('written', 'old', { secrecy: 1 });
  const refresh = async () => expect((await store.refresh({ prefix: 'written' })).refreshed).toBe(1);
  await store.write('written', 0, interrupted(data, refresh), { ifVersion: version });
  await expectObject(store, 'written', data);
  await store.delete('written');
});

test('a wrong share that a mere reader meets is confirmed and mended, and a false report harms nothing', async () => {
  const [reader, data] = [await clientAs(cluster, 'read'), randomBytes(9000)];
  await Promise.all(['wrong', 'right'].map((key) => store.put(key, data)));
  await wire.falsify('wrong', 4);
  expect((await expectObject(reader, 'wrong', data)).cost.wrong).toEqual([4]);
  const step = { kind: 'report', key: 'right', created: (await wire.record('right')).created };
  await wire.call(1, 'submit', { type: 'upkeep', step });
  await polled(async () => (await store.status()).keeper?.reported).toBe(2);
  expect(sum((await store.status()).nodes.map(({ damaged }) => damaged))).toBe(0);

  // No repair can be checked at this level, which must not stop the keeper.
  const keeper = await startKeeper(cluster, { verify: 2 });
  await polled(() => keeper.total('repair')).toBe(1);
  await untilMended(store);
  expect(keeper.total('confirm')).toBe(2);
  expect((await expectObject(reader, 'wrong', data, { verify: 2 })).cost.wrong).toEqual([]);
});

test('the objects with the fewest shares left are repaired first', async () => {
  const keys = Array.from({ length: 40 }, (_, at) => `order/${at}`);
  for (const key of keys) await store.put(key, randomBytes(70_000));
  await Promise.all([...keys.map((key) => wire.condemn(key, 5)), wire.condemn('order/39', 6)]);
  const damagedOn6 = [];
  const onProgress = ({ objects }) => {
    if (objects === 3) damagedOn6[0] ??= wire.call(6, 'damaged', { after: 0, limit: 9 });
  };
  expect(await store.repair({ onProgress })).toMatchObject({ repaired: 41, failed: [] });
  expect((await damagedOn6[0]).value).toEqual([]);
  await Promise.all(keys.map((key) => store.delete(key)));
});

test('of three keepers one works, and as they are killed the rest go on, within the bandwidth, and repeat little', async () => {
  const keys = Array.from({ length: 300 }, (_, at) => `many/${at}`);
  await forEachConcurrently(keys, 32, (key) => store.put(key, key).then(() => wire.condemn(key, 7)));
  const since = new Date();
  const bytesPerSecond = 1_500_000;
  const keepers = [1, 2, 3].map(() =>
    box.start(...inCluster('keep', '--json', '--bandwidth', String(bytesPerSecond))),
  );
  const stateOf = ({ output }) =>
    output()
      .stdout.match(/"(keeping|standby|waiting)"/g)
      ?.at(-1);
  const theOneAtWork = () =>
    eventually(() => {
      const alive = keepers.filter(({ child }) => !child.killed);
      expect(alive.map(stateOf).sort()).toEqual(['"keeping"', ...alive.slice(1).map(() => '"standby"')]);
      return alive.find((keeper) => stateOf(keeper) === '"keeping"');
    });
  const readsOfNode1 = async () => (await wire.metrics(1))['rdcds_calls_total{operation="read",result="OK"}'];
  const readsBefore = await readsOfNode1();

  await polled(async () => (await store.status()).nodes[6].damaged).toBeLessThan(200);
  await (await theOneAtWork()).stop('SIGKILL');
  await untilMended(store);
  expect(Date.now() - since.getTime()).toBeGreaterThan((1000 * 300 * 132 * 128) / bytesPerSecond);
  const { keeper } = await eventually(async () => {
    const status = await store.status();
    expect(status.keeper).toMatchObject({ chore: 'scrub', secondsLeft: expect.any(Number) });
    return status;
  });
  await (await theOneAtWork()).stop('SIGKILL');
  await polled(async () => (await store.status()).keeper.scrubEnded).not.toBe(keeper.scrubEnded);
  // Each object is read once for its repair and once for the scrub. Starting either again would add up to 300.
  expect((await readsOfNode1()) - readsBefore).toBeLessThan(2 * 300 + 150);

  expect(await (await theOneAtWork()).stop()).toMatchObject({ status: 0, stderr: '' });
  expect((await store.status()).keeper.running, 'a keeper that is stopped hands its claim back').toBe(false);
  for (const key of keys.slice(0, 20)) await expectObject(store, key, key, { verify: 2 });
});

test('rules with tags delete what has all of those tags, and spare what is locked', async () => {
  const tags = [
    ['temp', 'yes'],
    ['by', 'a&b'],
  ];
  const tagged = { attributes: { 'x-amz-tagging': 'other=1&by=a%26b&temp=yes' } };
  const plain = await newBucket(store, { rules: [{ tags, expireAfterMs: 1 }] });
  await store.put(`${plain}goes`, 'x', tagged);
  await store.put(`${plain}one tag`, 'x', { attributes: { 'x-amz-tagging': 'temp=yes' } });
  await store.put(`${plain}none`, 'x');
  const young = await newBucket(store, { rules: [{ tags, expireAfterMs: HOUR }] });
  await store.put(`${young}stays`, 'x', tagged);
  const versioned = await newBucket(store, {
    versioning: 'on',
    lock: {},
    rules: [{ tags, keepVersionsMs: 1, keepNewer: 1 }],
  });
  await store.put(`${versioned}k`, 'held', { ...tagged, legalHold: true });
  await store.put(`${versioned}k`, 'untagged');
  for (const text of ['goes', 'newer', 'latest']) await store.put(`${versioned}k`, text, tagged);
  await wire.passEpochs(3);

  const keeper = await startKeeper(cluster);
  await polled(() => keeper.done('expire')).toEqual([
    { type: 'done', chore: 'expire', objects: 2, failed: [] },
  ]);
  expect(await historyOf(store, plain)).toEqual(['none=x', 'one tag=x']);
  expect(await historyOf(store, young)).toEqual(['stays=x']);
  expect(await historyOf(store, versioned)).toEqual(['k=latest', 'k=newer', 'k=untagged', 'k=held']);
});

test('what cannot be mended is counted in the status, and named only in the log', async () => {
  await store.put('secret name', 'x');
  await Promise.all([1, 2, 3].map((node) => wire.condemn('secret name', node)));
  const keeper = await startKeeper(cluster);
  await polled(async () => (await store.status()).keeper.failed).toBe(3);
  expect(JSON.stringify(await store.status())).not.toContain('secret name');
  await wire.passEpochs(4);
  expect(keeper.done('repair'), 'it does not try again at once').toHaveLength(1);
  expect(keeper.done('repair')[0].failed[0]).toMatchObject({ key: 'secret name' });
  await store.delete('secret name');
  await polled(async () => (await store.status()).keeper.failed).toBe(0);
});
