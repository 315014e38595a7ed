import { mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatNode, startNode } from '@rdcds/server';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { patchJson, readJson, TestCluster } from '../harness/cluster.js';
import { expectError } from '../harness/objects.js';

let cluster: TestCluster;
beforeAll(async () => {
  cluster = await TestCluster.create({ nodeConfig: { logLevel: 'silent' } });
});
afterAll(() => cluster.stop());

const start = (node) => startNode(cluster.nodeConfig(node));

test.for([
  { whose: 'another node', fields: { node: 5 }, message: 'belongs to node 5, not to node 1' },
  { whose: 'another cluster', fields: { cluster: 'other' }, message: 'belongs to cluster "other"' },
  { whose: 'another shape', fields: { shape: { nodes: 9 } }, message: 'another shape' },
  { whose: 'a later release', fields: { format: 99 }, message: 'has format 99' },
])(
  'a directory of $whose stops the node, which starts once that is put right',
  async ({ fields, message }) => {
    const path = join(cluster.dataDir(1), 'identity.json');
    const identity = readJson(path);
    patchJson(path, fields);
    await expectError(start(1), 'INVALID_ARGUMENT', message);
    patchJson(path, identity);
    await (await start(1)).close();
  },
);

test('a directory is locked while its node runs, and free again after kill -9', async () => {
  await cluster.startNode(2);
  await expectError(start(2), 'INVALID_ARGUMENT', 'in use by another process');
  await cluster.kill(2);
  await (await start(2)).close();
});

test("a directory of someone else's files is left alone", async () => {
  await cluster.wipe(3);
  mkdirSync(cluster.dataDir(3));
  writeFileSync(join(cluster.dataDir(3), 'notes.txt'), 'mine');
  await expectError(start(3), 'INVALID_ARGUMENT', 'an empty directory of its own');
  expect(readdirSync(cluster.dataDir(3)).filter((name) => name !== 'lock')).toEqual(['notes.txt']);
});

test('a directory in use is never formatted again', async () => {
  await expectError(formatNode(cluster.nodeConfig(4)), 'INVALID_ARGUMENT', 'is not blank');
});

test('only its owner can read what holds shares', () => {
  for (const name of ['rows.mdb', 'journal', 'blobs']) {
    expect(statSync(join(cluster.dataDir(4), name)).mode & 0o077, name).toBe(0);
  }
});
