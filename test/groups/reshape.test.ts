// A store of two groups that looks after itself, and then takes on another shape with one command.
import { randomBytes } from 'node:crypto';
import { cpSync, rmSync } from 'node:fs';
import { connect, type Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { polled, Sandbox } from '../cli/command.js';
import { readJson, SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { expectObject, keysOf } from '../harness/objects.js';
import { untilMended } from '../keeper/keepers.js';
import { dyingAt } from './mixed-load.js';

const box = new Sandbox();
const KEYS = Array.from({ length: 40 }, (_, at) => `files/${10 + at}`);
const DATA = randomBytes(200_000);
const FOUR_SITES = '--nodes 4 --read-threshold 2 --storage-factor 1 --constrained 0'.split(' ');
let clusters: TestCluster[];
let store: Store;

const inStore = (...args: string[]) => [...args, '--config', clusters[0].clientConfig];
const counts = async () => (await store.status()).groups.map(({ objects }) => objects);

beforeAll(async () => {
  // With equal quotas, the room that a move has not given back yet would mislead the next balance.
  const nodeConfig = { quotaBytes: 14_000_000 };
  clusters = await Promise.all(
    [SMALL_SHAPE, SMALL_SHAPE, FOUR_SITES].map((flags) => TestCluster.start({ flags, nodeConfig })),
  );
  store = await connect(clusters[0].clientConfig);
  for (const key of KEYS) await store.put(key, DATA);
});
afterAll(async () => {
  await store.close();
  await Promise.all(clusters.map((cluster) => cluster.stop()));
});

test('balances that run at once, or in a row, move half of the keys once', async () => {
  expect(await box.refused(2, inStore('group', 'reshape', clusters[0].clientConfig))).toContain(
    'the cluster in use',
  );
  await box.ok(inStore('group', 'add', clusters[1].clientConfig));
  const balance = async () =>
    (await box.json(inStore('group', 'balance'))).moves.map(({ objects }) => objects);
  expect((await Promise.all([balance(), balance()])).flat()).toEqual([20]);
  expect(await balance()).toEqual([]);
  expect(await counts()).toEqual([20, 20]);
});

test('one keeper mends every group', async () => {
  const keeper = box.start(...inStore('keep'));
  await Promise.all([clusters[0].wipe(1), clusters[1].wipe(2)]);
  await Promise.all(clusters.map((cluster) => cluster.heal()));
  for (const group of [1, 2])
    await polled(() => keeper.output().stdout).toContain(`Group ${group}: Repaired 20 shares`);
  await untilMended(store);
  await keeper.stop();
});

test('a backup that is taken while keys move has each key in one of its groups', async () => {
  const moving = box.run(inStore('group', 'move', '--to', '1', '--from', 'files/40', '--bandwidth', '2MB'));
  await polled(async () => (await counts())[0]).toBeGreaterThan(20);
  const { nodes } = await store.backup('moving');
  expect((await moving).status).toBe(0);
  await store.delete(KEYS[0]);

  await Promise.all(nodes.map(({ group, node }) => clusters[group - 1].kill(node)));
  for (const { group, node, path } of nodes) {
    rmSync(clusters[group - 1].dataDir(node), { recursive: true });
    cpSync(path, clusters[group - 1].dataDir(node), { recursive: true });
  }
  await Promise.all(clusters.map((cluster) => cluster.heal()));
  await store.close();
  store = await connect(clusters[0].clientConfig);
  expect(await keysOf(store)).toEqual(KEYS);
  expect(await store.scrub()).toMatchObject({ damaged: [], inconsistent: [], failed: [] });
});

test('reshape asks which group, waits until configs are handed out, and goes on after it was killed', async () => {
  const reshape = inStore('group', 'reshape', clusters[2].clientConfig);
  expect(await box.refused(2, reshape)).toContain('Say with --group');
  await box.ok(['grant', 'reader', '--role', 'read', '--dir', clusters[0].dir]);
  const stopped = await box.run([...reshape, '--group', '2']);
  expect(stopped).toMatchObject({ status: 2, stderr: expect.stringContaining('again with --yes') });
  expect((await counts())[2]).toBe(0);

  const killed = await box.run([...reshape, '--group', '2', '--yes'], { env: dyingAt('handOver') });
  expect(killed.signal).toBe('SIGKILL');
  expect((await box.ok([...reshape, '--group', '2', '--yes'])).stderr).toMatch(
    /Step 1 of 3(.|\n)*Group 2 can be switched off/,
  );
  expect((await box.ok([...reshape, '--group', '2'])).stderr).toContain('nothing to do');
  expect(await box.json([...reshape, '--yes'])).toMatchObject({ added: { group: 3 }, removed: { group: 1 } });

  await Promise.all(clusters.slice(0, 2).map((cluster) => cluster.kill(...cluster.nodes)));
  const config = readJson(`${clusters[0].dir}/clients/reader.json`);
  expect(config.shape.nodes).toBe(4);
  const reader = await connect(config);
  for (const key of KEYS) await expectObject(reader, key, DATA);
  await reader.close();
});
