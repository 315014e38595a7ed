import { randomBytes } from 'node:crypto';
import { cpSync, mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatNode, startNode } from '@rdcds/server';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { describeTree } from '../cli/trees.js';
import { patchJson, readJson, SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { expectError, expectObject } from '../harness/objects.js';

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

describe('a directory that holds shares', () => {
  const data = randomBytes(200_000);
  let used: TestCluster;
  const part = (name: string, node = 1) => join(used.dataDir(node), name);
  const remove = (...names: string[]) => {
    for (const name of names) rmSync(part(name), { recursive: true });
  };
  const takeFromNode2 = (...names: string[]) => {
    remove(...names);
    for (const name of names) cpSync(part(name, 2), part(name), { recursive: true });
  };
  const emptyBlobs = () => {
    remove('blobs');
    mkdirSync(part('blobs'));
  };
  const putBack = () => {
    remove('.');
    cpSync(join(used.root, 'whole'), used.dataDir(1), { recursive: true });
  };

  beforeAll(async () => {
    used = await TestCluster.start({ flags: SMALL_SHAPE, nodeConfig: { logLevel: 'silent' } });
    await (await used.connect()).put('kept', data);
    // After a restart the database has seen the journal in use.
    await used.kill(1);
    await used.heal();
    await (await used.connect()).put('later', data);
    await used.kill(...used.nodes);
    cpSync(used.dataDir(1), join(used.root, 'whole'), { recursive: true });
  });
  afterAll(() => used.stop());

  test.for([
    ['rows.mdb is missing', () => remove('rows.mdb'), 'rows.mdb is missing'],
    ['rows.mdb is empty', () => writeFileSync(part('rows.mdb'), ''), 'rows.mdb is empty'],
    ['rows.mdb and journal are missing', () => remove('rows.mdb', 'journal'), 'rows.mdb is missing'],
    ['rows.mdb and blobs are missing', () => remove('rows.mdb', 'blobs'), 'rows.mdb is missing'],
    ["rows.mdb is another node's", () => takeFromNode2('rows.mdb'), 'belongs to node 2'],
    [
      "rows.mdb and journal are another node's",
      () => takeFromNode2('rows.mdb', 'journal'),
      'belongs to node 2',
    ],
    ['journal is missing', () => remove('journal'), 'journal is missing'],
    ['journal is zeros', () => writeFileSync(part('journal'), Buffer.alloc(4 << 20)), 'journal'],
    ["journal is another node's", () => takeFromNode2('journal'), 'journal'],
    ['blobs is missing', () => remove('blobs'), 'blobs is missing or empty'],
    ['blobs is empty', emptyBlobs, 'blobs is missing or empty'],
    ["blobs is another node's", () => takeFromNode2('blobs'), 'belongs to node 2'],
  ] as const)('stops its node, and is left untouched, if %s', async ([, harm, message]) => {
    putBack();
    harm();
    const before = describeTree(used.dataDir(1));
    const started = startNode(used.nodeConfig(1)).then((node) => node.close());
    await expect(started).rejects.toThrow(message);
    expect(describeTree(used.dataDir(1))).toEqual(before);
  });

  test('whose blobs are lost for good starts once they are labelled, and is repaired', async () => {
    putBack();
    emptyBlobs();
    cpSync(part('identity.json'), part('blobs/identity.json'));
    await used.heal();
    const store = await used.connect();
    await store.scrub();
    expect(await store.repair()).toMatchObject({ repaired: 2, failed: [] });
    await used.kill(2);
    await expectObject(store, 'kept', data);
  });
});
