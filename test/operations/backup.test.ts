import { Readable } from 'node:stream';
import type { Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { backUp } from './disks.js';
import { Ledger } from './ledger.js';
import { rdcds, SMALL_SHAPE, Wire } from './wire.js';

let cluster: TestCluster;
let veteran: Store;
let saved: Map<string, Buffer>;
let restores: (() => Promise<void>)[];

beforeAll(async () => {
  cluster = await TestCluster.start({ flags: SMALL_SHAPE });
  const ledger = new Ledger(await cluster.connect());
  await Promise.all([ledger.put('small', 3000), ledger.put('large', 300_000)]);
  saved = new Map(ledger.objects);
  restores = await Promise.all(cluster.nodes.map((node) => backUp(cluster, node)));
  await cluster.heal();
  await ledger.put('large', 200_000);
  await ledger.put('later', 1000);
  // This client has seen epochs that the restored cluster has not.
  const { epoch } = await new Wire(cluster).call(1, 'ping', null);
  await eventually(async () =>
    expect((await new Wire(cluster).call(1, 'ping', null)).epoch).toBeGreaterThan(epoch + 8),
  );
  await ledger.store.stat('later');
  veteran = ledger.store;
});
afterAll(() => cluster.stop());

const startAll = (...flags: string[]) =>
  Promise.all(cluster.nodes.map((node) => cluster.startNode(node, { flags })));

async function expectBackedUpState(store: Store): Promise<void> {
  const ledger = new Ledger(store);
  for (const [key, data] of saved) ledger.objects.set(key, data);
  await ledger.verify();
  await expect(store.stat('later')).rejects.toMatchObject({ code: 'NOT_FOUND' });
  await ledger.put('new', 5000);
  await ledger.repair();
  await ledger.expectClean();
  await store.close();
}

test('a cluster that was backed up while stopped comes back as it was, with no flag', async () => {
  await Promise.all(restores.map((restore) => restore()));
  await cluster.heal();
  expect((await veteran.put('streamed', Readable.from(['once']))).size).toBe(4);
  await expectBackedUpState(veteran);
});

test('a cluster with too many restored or blank nodes says so, and --accept-loss revives it for good', async () => {
  await Promise.all(restores.map((restore) => restore()));
  await cluster.wipe(1);
  await startAll('--restored');
  const store = await cluster.connect();
  const refusal = { code: 'UNAVAILABLE', message: expect.stringContaining('recovering') };
  await Promise.all([
    expect(store.stat('small')).rejects.toMatchObject(refusal),
    eventually(async () =>
      expect(await rdcds('status', '--config', cluster.clientConfig)).toContain('--accept-loss'),
    ),
    eventually(() => expect(cluster.log(2)).toContain('--accept-loss')),
  ]);
  expect(await store.status()).toMatchObject({ readable: false, maxSecrecy: null });

  await cluster.kill(...cluster.nodes);
  await startAll('--accept-loss');
  await expectBackedUpState(store);

  await cluster.kill(...cluster.nodes);
  await Promise.all([cluster.startNode(1), cluster.startNode(3)]);
  const later = await cluster.connect();
  expect(saved.get('large')?.equals((await eventually(() => later.get('large'))).data)).toBe(true);
});
