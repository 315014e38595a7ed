// A store of two groups, which was killed in the middle of two moves.
import type { Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Sandbox } from '../cli/command.js';
import { patchJson, readJson, SMALL_SHAPE, type TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { collect, expectObject, keysOf, xor } from '../harness/objects.js';
import { bytesOf, readSample } from './samples.js';
import { clusterOf, expectObjects, expectReceipts, OBJECTS } from './stored.js';

const LONG_KEY = `new/${'k'.repeat(1080)}`;
const ADDED: Record<string, Uint8Array | string> = {
  'gone/away': bytesOf('away', 1000),
  'gone/back': 'on its way back',
  'leaving/early': 'copied',
  'leaving/late': 'only in the backlog',
  'new/compact': Buffer.concat([
    xor(bytesOf('compact', 50_000), bytesOf('change', 100), 7000),
    Buffer.from('past the mask'),
  ]),
  [LONG_KEY]: 'a long key',
  'new/parts': Buffer.concat([bytesOf('part 1', 5000), bytesOf('part 3', 40_000)]),
  'new/renamed': 'with attributes',
};

const files = readSample(2, 'cluster');
const sandbox = new Sandbox();
let first: TestCluster;
let second: TestCluster;
let store: Store;

beforeAll(async () => {
  [first, second] = await Promise.all([
    clusterOf(files),
    clusterOf(readSample(2, 'second-group'), SMALL_SHAPE),
  ]);
  const [entry] = readJson(first.clientConfig).groups;
  patchJson(first.clientConfig, { groups: [{ ...entry, nodes: readJson(second.clientConfig).nodes }] });
  await Promise.all([first.heal(), second.heal()]);
  store = await first.connect();
});
afterAll(() => Promise.all([first?.stop(), second?.stop()]));

async function expectAll(): Promise<void> {
  await expectObjects(store);
  for (const [key, data] of Object.entries(ADDED)) await expectObject(store, key, data);
}

test('a store of format 2 opens with its objects, sums and receipts', async () => {
  expect(Object.keys(files).some((path) => /^node-4\/data\/blobs\/.*pack/.test(path))).toBe(true);
  // The mover died in a handover, so neither group owns that range until some client sends the takeover.
  expect((await store.status()).groups?.map(({ ranges }) => ranges)).toEqual([
    [
      { from: '', until: 'gone/' },
      { from: 'gone0', until: null },
    ],
    [{ from: 'gone/', until: 'gone/back' }],
  ]);
  expect(await keysOf(store)).toEqual(['closed', 'open', ...Object.keys({ ...OBJECTS, ...ADDED })].sort());
  await expectAll();
  await expectReceipts(store);
  expect(await store.put('gone/away', 'again', { id: 'moved' })).toMatchObject({ repeated: true });
  expect(await store.stat('new/compact')).toMatchObject({ compact: true });
});

test('its attributes unseal, in both groups', async () => {
  expect(await store.stat('new/renamed')).toMatchObject({
    attributes: { colour: 'grün' },
    computed: { etag: 'sum' },
  });
  expect((await store.stat('gone/away')).attributes).toEqual({ sealed: 'anew' });
  expect((await store.statBucket('bucket')).attributes).toEqual({ of: 'a bucket' });
});

test('its unfinished upload can be completed', async () => {
  const [{ key, uploadId }] = await collect(store.listUploads());
  await store.putPart(key, uploadId, 2, ' and ended');
  await store.completeUpload(key, uploadId, await collect(store.listParts(key, { uploadId })));
  expect((await store.stat('bucket/unfinished')).attributes).toEqual({ of: 'an upload' });
  await expectObject(store, 'bucket/unfinished', 'begun and ended');
});

test('its unfinished move can be ended, and then all is read with nodes out', async () => {
  const range = ['--from', 'leaving/', '--until', 'leaving0'];
  await sandbox.ok([
    'group',
    'move',
    '--to',
    '2',
    ...range,
    '--secrecy',
    '1',
    '--config',
    first.clientConfig,
  ]);
  expect(await store.scrub()).toMatchObject({
    groups: [{ checked: 15 }, { checked: 3 }],
    damaged: [],
    inconsistent: [],
    failed: [],
  });
  await Promise.all([first.kill(6, 7), second.kill(3)]);
  await eventually(() => Promise.all([store.stat('open'), store.stat('gone/away')]));
  await expectAll();
});
