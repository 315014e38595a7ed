import { join } from 'node:path';
import { LATEST_FORMAT } from '@rdcds/protocol';
import { open } from 'lmdb';
import { unpack } from 'msgpackr';
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { keysOf } from '../harness/objects.js';
import { extract, readSample } from './samples.js';
import { clusterOf, expectObjects, expectReceipts, OBJECTS } from './stored.js';

const files = readSample(1, 'cluster');

let cluster: TestCluster;

beforeAll(async () => {
  cluster = await clusterOf(files);
});
afterAll(() => cluster.stop());

test('the directories of format 1 have layers, holes, file blobs, and rows that only the journal holds', async () => {
  const layersOf = async (node: number): Promise<number[]> => {
    const name = `node-${node}/data/rows.mdb`;
    extract({ [name]: files[name] }, cluster.root);
    const database = open({ path: join(cluster.root, name), encoding: 'binary', keyEncoding: 'binary' });
    const segments = database.getRange({ start: Buffer.from('s'), end: Buffer.from('t') });
    const counts = Array.from(segments, ({ value }) => unpack(value.subarray(4))[1].length);
    await database.close();
    return counts;
  };
  // There is one count for each segment, oldest first. Node 5 missed the last two segments. It had also staged the
  // start of `holes`, but was killed before it applied that commit.
  expect(await layersOf(4)).toEqual([1, 1, 1, 4, 2, 2, 2, 1, 1]);
  expect(await layersOf(5)).toEqual([1, 1, 1, 4, 2, 2]);
  expect(Object.keys(files).some((path) => path.startsWith('node-4/data/blobs/'))).toBe(true);
  const holders = Object.keys(files).filter((path) => Buffer.from(files[path]).includes('journal-only'));
  expect(holders).toEqual(cluster.nodes.map((node) => `node-${node}/data/journal`));
});

test('a cluster of format 1 comes to format 2 with its objects, sums and receipts, and keeps them through an upgrade', async () => {
  await cluster.heal();
  const store = await cluster.connect();
  expect(await keysOf(store)).toEqual(['closed', ...Object.keys(OBJECTS), 'open']);
  await expectObjects(store);
  await expectReceipts(store);
  expect(await store.stat('open')).toMatchObject({ closed: false, contributions: 2, scale: 4 });
  expect((await store.stat('missed')).secrecy).toBe(1);
  await eventually(async () => expect((await store.status()).format).toBe(2));

  expect(await eventually(() => store.upgrade())).toMatchObject({ format: LATEST_FORMAT });
  await expectReceipts(store);
  await store.add('open', [1, 1, 1]);
  await store.closeVector('open');
  for (const key of await keysOf(store)) await store.rename(key, `moved/${key}`);
  expect(await store.scrub()).toMatchObject({ checked: 9, damaged: [], inconsistent: [], failed: [] });

  // With two nodes out, every read needs the node that has the holes.
  await cluster.kill(6, 7);
  await eventually(() => store.stat('moved/open'));
  await expectObjects(store, 'moved/');
  expect(Array.from((await store.getVector('moved/open')).values)).toEqual([2.25, -1.5, -6]);
});
