import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { backUp } from './disks.js';
import { Ledger } from './ledger.js';
import { Wire } from './wire.js';

const SIZES = [0, 1, 4608, 40_000, 300_000, 2_200_000, ...Array(34).fill(3000)];
const KEYS = SIZES.map((_, index) => `object-${index}`);

let cluster: TestCluster;
let store: Store;
let ledger: Ledger;
let wire: Wire;

beforeAll(async () => {
  // A short log, so that a wiped node needs a snapshot.
  cluster = await TestCluster.start({ nodeConfig: { logEntries: 40 } });
  store = await cluster.connect();
  [ledger, wire] = [new Ledger(store), new Wire(cluster)];
  await Promise.all(KEYS.map((key, index) => ledger.put(key, SIZES[index])));
});
afterAll(() => cluster.stop());

const damagedOn = async (node: number) => (await store.status()).nodes[node - 1]?.damaged;

test('two wiped nodes are repaired under a workload, and then carry reads with two others dead', async () => {
  const stop = ledger.churn(KEYS.slice(2, 9));
  await Promise.all([cluster.wipe(1), cluster.wipe(4)]);
  await cluster.heal();
  expect(await ledger.repair()).toBeGreaterThanOrEqual(2 * 32);
  expect(await stop()).toBeGreaterThan(1);
  await ledger.expectClean();
  await cluster.kill(2, 6);
  await ledger.verify();
  await cluster.heal();
});

test('a repair that is interrupted keeps what it finished, and the next does the rest', async () => {
  // Small objects would all be under way at once.
  const keys = KEYS.slice(6);
  for (const key of keys) await ledger.put(key, 70_000);
  await Promise.all(keys.map((key) => wire.condemn(key, 5)));
  const interrupt = new AbortController();
  const onProgress = ({ objects }) => objects > 0 && interrupt.abort(new Error('interrupted'));
  await expect(store.repair({ node: 5, signal: interrupt.signal, onProgress })).rejects.toThrow(
    'interrupted',
  );
  const left = await damagedOn(5);
  expect(left).toBeGreaterThan(0);
  expect(left).toBeLessThan(keys.length);
  await ledger.repair();
  await ledger.expectClean();
  await eventually(async () => expect((await wire.metrics(5)).rdcds_staged_bytes).toBe(0));
});

test('a node that is rolled back finds what it missed, with --restored or without', async () => {
  const restores = [await backUp(cluster, 3), await backUp(cluster, 7)];
  await cluster.heal();
  await eventually(async () => {
    await ledger.put('newer', 50_000);
    expect((await store.stat('newer')).secrecy).toBe(2);
  });
  for (const key of KEYS.slice(3, 7)) await ledger.change(key);
  await Promise.all(restores.map((restore) => restore()));
  await Promise.all([cluster.startNode(3, { flags: ['--restored'] }), cluster.startNode(7)]);
  await ledger.verify();
  await cluster.heal();
  expect(await ledger.repair()).toBeGreaterThanOrEqual(2);
  await ledger.expectClean();
});

test.each([2, 6])('scrub names node %i when it is wrong though its checksums pass', async (node) => {
  await wire.falsify('object-4', node);
  const report = await store.scrub({ prefix: 'object-4' });
  expect(report.damaged).toEqual([{ key: 'object-4', node, cause: 'disagrees' }]);
  await ledger.verify();
  expect(await ledger.repair()).toBe(1);
  expect(await store.scrub({ prefix: 'object-4' })).toMatchObject({
    checked: 1,
    damaged: [],
    inconsistent: [],
  });
});

test('repair refuses to build on shares that disagree', async () => {
  await store.put('doomed', randomBytes(9000));
  await wire.falsify('doomed', 4);
  await wire.condemn('doomed', 5);
  const failed = [{ key: 'doomed', node: 5, message: expect.stringContaining('disagree') }];
  expect(await store.repair()).toMatchObject({ repaired: 0, bytes: 0, failed });
  expect(await damagedOn(5)).toBe(1);
  expect((await store.scrub({ prefix: 'doomed' })).inconsistent).toEqual(['doomed']);
  await store.delete('doomed');
  await eventually(async () => expect(await damagedOn(5)).toBe(0));
});

test('a vector is repaired while contributors keep adding to it', async () => {
  await store.createVector('hot', { length: 500, limit: 500, maxContributions: 100_000 });
  const contribution = Array.from({ length: 500 }, (_, index) => index);
  let [adding, added] = [true, 0];
  const contributors = Array.from({ length: 16 }, async () => {
    while (adding) {
      const id = `contribution-${added++}`;
      await eventually(() => store.add('hot', contribution, { id }));
    }
  });
  try {
    await wire.condemn('hot', 3);
    await eventually(() => expect(added).toBeGreaterThan(100));
    expect(await ledger.repair()).toBe(1);
  } finally {
    adding = false;
    await Promise.all(contributors);
  }
  await ledger.expectClean();
  const { values, contributions } = await store.getVector('hot');
  expect(contributions).toBe(added);
  expect(Array.from(values)).toEqual(contribution.map((value) => value * added));
});

test('refresh gives a node that was out a share of noise, and changes no byte of the object', async () => {
  await cluster.kill(6);
  await ledger.put('thin', 20_000);
  await expect(store.refresh()).rejects.toThrow('A refresh needs every node');
  await cluster.heal();
  const share = async () => (await wire.call(6, 'read', await wire.readCall(6, 'thin'))).payload;
  expect(Array.from(await eventually(share))).toEqual(Array(6 * 128).fill(0));
  expect((await store.status()).belowFullSecrecy).toBeGreaterThan(0);
  await eventually(async () => expect(await store.refresh()).toMatchObject({ failed: [] }));
  expect((await store.stat('thin')).secrecy).toBe(2);
  expect(new Set(await share()).size).toBeGreaterThan(200);
  await eventually(async () => expect((await store.status()).belowFullSecrecy).toBe(0));
  await ledger.verify();
  await ledger.expectClean();
});

test('a running node whose folder of blobs is deleted is repaired without a restart', async () => {
  await cluster.heal();
  await ledger.put('filed', 300_000);
  rmSync(join(cluster.dataDir(3), 'blobs'), { recursive: true });
  expect((await store.scrub()).damaged).toContainEqual({ key: 'filed', node: 3, cause: 'checksum' });
  expect(await store.repair()).toMatchObject({ failed: [], unreachable: [] });
  expect(await damagedOn(3)).toBe(0);
  expect((await store.put('filed-later', randomBytes(300_000))).cost.dropouts).toEqual([]);
});
