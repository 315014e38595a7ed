// A node's figure for its free space must follow the disk. One node is enough, since each measures its own.
import { randomBytes } from 'node:crypto';
import { statSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { join } from 'node:path';
import type { Store } from '@rdcds/client';
import { MIB } from '@rdcds/protocol';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { patchJson, TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { canFaultDisks, onFaultyDisk } from '../harness/faulty-disk.js';
import { expectObject } from '../harness/objects.js';
import { TMPFS_BYTES, tmpfs } from '../harness/small-disks.js';

const ONE_NODE = '--nodes 1 --read-threshold 1 --storage-factor 1 --constrained 0'.split(' ');

let cluster: TestCluster;
let store: Store;

beforeEach(async () => {
  cluster = await TestCluster.create({ flags: ONE_NODE, nodeConfig: { logEntries: 100 } });
});
afterEach(() => cluster.stop());

async function connect(): Promise<void> {
  await cluster.heal();
  store = await cluster.connect();
}

const node = async () => (await store.status()).nodes[0];

/** Resolves to whether all were stored. */
async function putMore(keys: string[], bytes: number): Promise<boolean> {
  const more = Array.from({ length: 200 }, (_, at) => `${keys.length + at}`.padEnd(200, '.'));
  keys.push(...more);
  const results = await Promise.allSettled(more.map((key) => store.put(key, randomBytes(bytes))));
  const refusals = results.flatMap((result) => (result.status === 'rejected' ? result.reason.code : []));
  expect(refusals.filter((code) => code !== 'QUOTA_EXCEEDED')).toEqual([]);
  return refusals.length === 0;
}

async function deleteAll(keys: string[]): Promise<void> {
  while (keys.length > 0) await Promise.all(keys.splice(0, 200).map((key) => store.delete(key)));
  await eventually(async () => expect((await node()).usedBytes).toBeLessThan(10_000));
}

test('a start gives the free pages of the database back to the disk', async () => {
  const database = () => statSync(join(cluster.dataDir(1), 'rows.mdb'));
  const keys: string[] = [];
  await connect();
  await store.put('kept', 'kept');
  for (let round = 0; round < 3; round++) await putMore(keys, 30_000);
  await deleteAll(keys);
  expect(database().size).toBeGreaterThan(16 * MIB);
  // The last deletions may still be in the journal, which the first start moves to the database.
  for (let starts = 0; starts < 2; starts++) {
    await cluster.kill(1);
    await cluster.heal();
    await store.put('started', 'yes');
  }
  expect(database().size).toBeLessThan(4 * MIB);
  expect(database().mode & 0o077).toBe(0);
  await expectObject(store, 'kept', 'kept');
});

test.runIf(canFaultDisks)(
  'free space is right on a disk that counts it in other units than its transfers',
  async () => {
    const { bavail, bsize } = await statfs(cluster.root);
    const disk = await onFaultyDisk(cluster, 1);
    disk.begin('large-transfers');
    patchJson(cluster.nodeConfig(1), { reserveBytes: 16 * bavail * bsize });
    await onFaultyDisk(cluster, 1);
    await connect();
    expect((await node()).full).toBe(true);
  },
);

test.runIf(tmpfs.isPossible)(
  'a disk that small objects have filled takes writes again once they are deleted',
  async () => {
    await tmpfs.start(cluster, 1, (2 * TMPFS_BYTES) / 3);
    await connect();
    const keys: string[] = [];
    while (await putMore(keys, 200));
    expect((await node()).full).toBe(true);
    await deleteAll(keys);
    await eventually(() => store.put('large', randomBytes(100_000)));
    // The room comes back bit by bit, as the receipts of all those changes expire.
    await eventually(async () => expect(await putMore([], 200)).toBe(true));
  },
);
