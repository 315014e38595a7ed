import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, readdirSync, rmSync, statSync, watch, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { forEachConcurrently } from '../../packages/client/src/calls/concurrency.js';
import { polled, Sandbox } from '../cli/command.js';
import { patchJson, TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { collect, expectError, expectObject } from '../harness/objects.js';
import { clientAs } from '../history/versioned-bucket.js';
import { Wire } from '../operations/wire.js';

const box = new Sandbox();
const BULK = randomBytes(12_000_000);
let cluster: TestCluster;
let store: Store;
let wire: Wire;

beforeAll(async () => {
  cluster = await TestCluster.start({ nodeConfig: { logEntries: 200 } });
  [store, wire] = [await cluster.connect(), new Wire(cluster)];
  await store.put('bulk', BULK);
});
afterAll(() => cluster.stop());

const inCluster = (...args: string[]) => [...args, '--config', cluster.clientConfig];
const backupDir = (node: number) => `${cluster.dataDir(node)}-backups`;

async function restore(node: number, path: string): Promise<void> {
  await cluster.kill(node);
  rmSync(cluster.dataDir(node), { recursive: true });
  cpSync(path, cluster.dataDir(node), { recursive: true });
}

test('a backup taken under load restores to one moment, with a clean scrub', async () => {
  // Step n of a chain changes its key n mod 4, so any moment shows each key at its last step.
  const chains = ['a', 'b', 'c'];
  const dataOf = (step: number) => Buffer.alloc([900, 200_000, 40_000][step % 3], `${step} `);
  const reached = new Map(chains.map((chain) => [chain, 0]));
  let isRunning = true;
  const load = chains.map(async (chain) => {
    for (let step = 1; isRunning; step++) {
      await store.put(`${chain}/${step % 4}`, dataOf(step));
      await store.append(`${chain}/log`, `${step}\n`);
      reached.set(chain, step);
    }
  });
  await polled(() => Math.min(...reached.values())).toBeGreaterThan(20);
  const before = new Map(reached);
  const { nodes } = await box.json(inCluster('backup', 'loaded'));
  const after = new Map(reached);
  await store.delete('bulk');
  await polled(() => reached.get('a')).toBeGreaterThan(after.get('a') + 5);
  isRunning = false;
  await Promise.all(load);
  expect(nodes).toMatchObject(
    cluster.nodes.map((node) => ({ node, path: join(backupDir(node), 'loaded'), damaged: 0 })),
  );
  const pack = statSync(join(nodes[2].path, 'blobs', 'packs', '0'));
  expect(512 * pack.blocks).toBeLessThanOrEqual(nodes[2].bytes);

  await Promise.all(nodes.map(({ node, path }) => restore(node, path)));
  await cluster.heal();
  for (const chain of chains) {
    const textOf = async (key: string) => Buffer.from((await store.get(`${chain}/${key}`)).data).toString();
    const logged = (await textOf('log')).trim().split('\n').map(Number);
    expect(logged).toEqual(logged.map((_, at) => at + 1));
    const last = Math.max(
      ...(await Promise.all(['0', '1', '2', '3'].map(async (key) => Number.parseInt(await textOf(key), 10)))),
    );
    expect([logged.length, logged.length + 1]).toContain(last);
    expect(last).toBeGreaterThanOrEqual(before.get(chain));
    expect(last).toBeLessThanOrEqual(after.get(chain) + 1);
    for (let step = last - 3; step <= last; step++)
      await expectObject(store, `${chain}/${step % 4}`, dataOf(step));
  }
  await expectObject(store, 'bulk', BULK);
  expect(await store.scrub()).toMatchObject({
    checked: 16,
    damaged: [],
    inconsistent: [],
    failed: [],
    unreachable: [],
  });
  for (const node of cluster.nodes) expect(cluster.log(node)).not.toMatch(/needs repair|old copy/);
});

test('one node that is started on its backup is told so, and needs no flag', async () => {
  await store.put('later', 'x');
  await wire.passEpochs(3);
  await restore(5, join(backupDir(5), 'loaded'));
  await cluster.heal();
  await polled(() => cluster.log(5)).toMatch(/its data is an old copy(.|\n)*caught up after a lost/);
  await polled(async () => (await store.status()).nodes[4]).toMatchObject({ ready: true, damaged: 1 });
  expect(await store.repair()).toMatchObject({ repaired: 1, failed: [] });
});

test('a restore that misses one node waits and says so, and goes on once that node is emptied', async () => {
  await wire.passEpochs(2);
  await cluster.kill(...cluster.nodes);
  for (const node of [1, 2, 3, 4, 5, 6]) await restore(node, join(backupDir(node), 'loaded'));
  // With the later node up first, no other can miss what it has to tell.
  await cluster.startNode(7);
  for (const node of [1, 2, 3, 4, 5, 6]) {
    const logged = cluster.log(node).length;
    await cluster.startNode(node);
    await polled(() => cluster.log(node).slice(logged)).toContain('its data is an old copy');
  }
  await polled(async () => (await box.ok(inCluster('status'))).stdout).toContain(
    'the data of node 7 is later',
  );

  await Promise.all([cluster.kill(1, 2, 3, 4, 5, 6), cluster.wipe(7)]);
  await cluster.heal();
  await expectError(store.stat('later'), 'NOT_FOUND');
  await eventually(async () => expect(await store.repair()).toMatchObject({ failed: [], unreachable: [] }));
  await expectObject(store, 'bulk', BULK, { verify: 2 });
});

test('a backup takes a full admin and a new, harmless name', async () => {
  await expectError((await clientAs(cluster, 'write')).backup('mine'), 'FORBIDDEN', 'needs admin');
  for (const name of ['../up', 'a/b', '.hidden', 'a.', '', 'x'.repeat(65)])
    await expectError(store.backup(name), 'INVALID_ARGUMENT', 'letters and digits');
  expect(await box.refused(1, inCluster('backup', 'loaded'))).toContain('There is a backup "loaded" already');
  expect(await box.refused(2, inCluster('backup', 'ls'))).toContain('Leave the name out');
  expect(readdirSync(backupDir(1))).toEqual(['loaded']);
});

test('a node without room refuses, one that is down writes its copy later, and one that skips the entry has none', async () => {
  await cluster.kill(2, 6);
  patchJson(cluster.nodeConfig(4), { reserveBytes: 2 ** 50 });
  await polled(async () => (await store.status()).nodes[3].full).toBe(true);
  const { status, stdout } = await box.run(inCluster('backup', 'partial', '--json'));
  expect([status, JSON.parse(stdout)]).toMatchObject([
    1,
    {
      nodes: [1, 3, 5, 7].map((node) => ({ node })),
      failed: [{ node: 4, message: expect.stringMatching(/^no room: it needs \d+ MiB/) }],
      unreachable: [{ node: 2 }, { node: 6 }],
    },
  ]);
  expect(readdirSync(backupDir(4))).toEqual(['loaded']);
  expect((await store.listBackups()).backups.map(({ restorable }) => restorable)).toEqual([true, false]);
  patchJson(cluster.nodeConfig(4), { reserveBytes: 0 });

  await cluster.startNode(2);
  const holders = async () =>
    (await store.listBackups()).backups[1].nodes.flatMap(({ node, isWriting }) => (isWriting ? [] : node));
  await polled(holders).toEqual([1, 2, 3, 5, 7]);
  await forEachConcurrently(Array(400).fill('absent'), 32, (key) => store.delete(key));
  await wire.passEpochs(2);
  await cluster.heal();
  await polled(() => cluster.log(6)).toContain('caught up by snapshot');
  expect(await holders()).toEqual([1, 2, 3, 5, 7]);
});

test('a copy that a crash cuts short never looks whole, and is cleared away', async () => {
  const draft = join(backupDir(3), `.unfinished-${wire.config.cluster}-3-cut`);
  const watcher = watch(backupDir(3), () => {
    // Waiting here, without a turn of the event loop, keeps the node from finishing unnoticed.
    while (existsSync(draft) && !existsSync(join(draft, 'unfinished')));
    cluster.signal(3, 'SIGKILL');
  });
  const report = await store.backup('cut').finally(() => watcher.close());
  expect([report.nodes.length, report.unreachable]).toEqual([6, [{ node: 3 }]]);
  expect(existsSync(join(backupDir(3), 'cut'))).toBe(false);

  const config = join(dirname(cluster.nodeConfig(3)), 'on-draft.json');
  cpSync(cluster.nodeConfig(3), config);
  patchJson(config, { dataDir: draft });
  expect(await box.refused(2, ['node', '--config', config])).toContain('a backup that was never finished');
  await cluster.heal();
  await polled(() => existsSync(draft)).toBe(false);
});

test('deleting a backup removes every copy and nothing else, and the trail has both', async () => {
  writeFileSync(join(backupDir(1), 'notes'), "the site's own");
  expect(await box.refused(1, inCluster('backup', 'notes', '--delete'))).toContain(
    'There is no backup "notes"',
  );
  for (const name of ['notes', 'partial']) await store.deleteBackup(name);
  await box.ok(inCluster('backup', 'cut', '--delete'));
  await eventually(() => expect(readdirSync(backupDir(1)).sort()).toEqual(['loaded', 'notes']));
  expect((await box.ok(inCluster('backup'))).stdout).toMatch(/^loaded, of 20.*\n( {2}node \d .*\n){7}$/);
  const entries = (await collect(store.audit())).filter(({ backup }) => backup === 'cut');
  expect(entries).toMatchObject([
    { by: 'admin', action: 'backup' },
    { by: 'admin', action: 'delete-backup' },
  ]);
});
