import { randomBytes } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import type { Store } from '@rdcds/client';
import { expect, onTestFinished } from 'vitest';
import { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import {
  collect,
  expectError,
  expectObject,
  fingerprint,
  interrupted,
  keysOf,
  SEGMENT,
  STRIPE,
  xor,
} from '../harness/objects.js';

const test = testWithCluster({ epochMs: 100, nodeConfig: { logEntries: 8 } });

/** Sends the parts last first, so that their order on the nodes is not the object's. */
async function upload(store: Store, key: string, sizes: number[], options = {}) {
  const { uploadId } = await store.createUpload(key, options);
  const data = sizes.map((size) => randomBytes(size));
  const parts = [];
  for (const [index, bytes] of [...data.entries()].reverse()) {
    const number = 2 * index + 1;
    parts.unshift({
      number,
      ...(await store.putPart(key, uploadId, number, bytes, { computed: { n: `${number}` } })),
    });
  }
  return { uploadId, parts, data: Buffer.concat(data) };
}

/** What node 1 holds: a sixth of each stripe. */
const usedStripes = async (store: Store) => (await store.status()).nodes[0].usedBytes / (STRIPE / 6);

test('an upload is unseen until it is completed, which moves no share and frees the parts left out', async ({
  cluster,
  store,
}) => {
  await store.put('k', 'old', { attributes: { a: 'old' } });
  const { uploadId, parts, data } = await upload(store, 'k', [SEGMENT + 1, 0, 10, 5000], {
    attributes: { a: 'new' },
  });
  const other = await cluster.connect();
  await other.putPart('k', uploadId, 2, randomBytes(3 * STRIPE));
  const again = await other.putPart('k', uploadId, 7, data.subarray(-5000));
  expect([await keysOf(store), (await store.status()).objects]).toEqual([['k'], 1]);
  await expectObject(store, 'k', 'old');
  expect(await collect(other.listUploads())).toEqual([await other.statUpload('k', uploadId)]);
  const listed = await collect(other.listParts('k', { uploadId, after: 1, pageSize: 2 }));
  expect(listed.map(({ number, size }) => [number, size])).toEqual([
    [2, 3 * STRIPE],
    [3, 0],
    [5, 10],
    [7, 5000],
  ]);

  await expectError(
    other.completeUpload('k', uploadId, parts),
    'INVALID_ARGUMENT',
    `Part 7 is at version ${again.version}`,
  );
  parts[3].version = again.version;
  await expectError(
    other.completeUpload('k', uploadId, parts.toReversed()),
    'INVALID_ARGUMENT',
    'must ascend',
  );
  await expectError(
    other.completeUpload('k', uploadId, [{ number: 4, version: 1 }]),
    'INVALID_ARGUMENT',
    'Part 4 has not',
  );
  await expectError(other.completeUpload('k', uploadId, []), 'INVALID_ARGUMENT', 'at least one');
  await expectError(other.completeUpload('k', uploadId, parts, { ifVersion: 0 }), 'CONFLICT');
  await expectError(other.completeUpload('other', uploadId, parts), 'NOT_FOUND', 'no upload');

  const options = { id: 'once', computed: { etag: 'e' } };
  const change = await other.completeUpload('k', uploadId, parts, options);
  expect(change).toMatchObject({ size: data.length, secrecy: 2, cost: { bytes: 0 } });
  expect(await store.completeUpload('k', uploadId, parts, options)).toMatchObject({
    version: change.version,
    repeated: true,
  });
  await expectObject(store, 'k', data);
  expect(await store.stat('k')).toMatchObject({
    parts: 4,
    uploadId,
    attributes: { a: 'new' },
    computed: { etag: 'e' },
  });
  expect(
    (await collect(store.listParts('k'))).map(({ number, offset, computed }) => [number, offset, computed.n]),
  ).toEqual([
    [1, 0, '1'],
    [2, SEGMENT + 1, '3'],
    [3, SEGMENT + 1, '5'],
    [4, SEGMENT + 11, undefined],
  ]);
  await expectError(store.putPart('k', uploadId, 1, 'late'), 'NOT_FOUND', 'completed or aborted');
  await expectError(store.abortUpload('k', uploadId), 'NOT_FOUND');
  // One more stripe is the sealing key, and two are the large part's key and tags.
  await eventually(async () => expect(await usedStripes(store)).toBe(2 + 229 + 1 + 2 + 1));
  await store.delete('k');
  await eventually(async () => expect(await usedStripes(store)).toBe(1));
});

test('ranges, writes, updates, appends and renames work across the joints', async ({ store }) => {
  const { uploadId, parts, ...made } = await upload(store, 'joined', [5000, 1, SEGMENT + 7, 0, 300]);
  await store.completeUpload('joined', uploadId, parts);
  await store.setAttributes('joined', {});
  expect(await collect(store.listParts('joined'))).toHaveLength(5);
  let { data } = made;
  const joints = [0, 5000, 5001, 5001 + SEGMENT, 5008 + SEGMENT, data.length - 1];
  for (const joint of joints) {
    const [offset, bytes] = [Math.max(0, joint - 3), randomBytes(4)];
    expect(fingerprint((await store.get('joined', { offset, length: 7 })).data)).toBe(
      fingerprint(data.subarray(offset, offset + 7)),
    );
    await store.update('joined', bytes, { offset });
    data = xor(data, bytes, offset);
  }
  const [tail, over] = [randomBytes(STRIPE + 1), randomBytes(9 * 2 ** 20)];
  await store.append('joined', tail);
  await expectObject(store, 'joined', Buffer.concat([data, tail]));
  // They would not cover what was appended, and their hashes would be wrong.
  expect([await collect(store.listParts('joined')), (await store.stat('joined')).parts]).toEqual([
    [],
    undefined,
  ]);
  // Too long to hold, so it is cut at the joints as it streams.
  await store.write(
    'joined',
    4990,
    interrupted(over, () => undefined),
  );
  await store.rename('joined', 'renamed');
  const expected = Buffer.concat([data.subarray(0, 4990), over]);
  expect(fingerprint(await buffer((await store.getStream('renamed')).stream))).toBe(fingerprint(expected));
  await store.delete('renamed');
});

test('a part commits only while its upload is open, and an abandoned upload expires', async ({ store }) => {
  await store.put('key-maker', '', { attributes: { a: '' } });
  await eventually(async () => expect(await usedStripes(store)).toBe(1));
  const aborted = await upload(store, 'gone', [5000]);
  const late = interrupted(randomBytes(20 * 2 ** 20), () => store.abortUpload('gone', aborted.uploadId));
  await expectError(store.putPart('gone', aborted.uploadId, 2, late), 'NOT_FOUND');
  const kept = await upload(store, 'gone', [1]);
  const { uploadId } = await store.createUpload('gone', { expiresAfterMs: 3000 });
  await store.putPart('gone', uploadId, 1, 'abandoned');
  await eventually(() => expectError(store.statUpload('gone', uploadId), 'NOT_FOUND', 'expired'));
  await eventually(async () => expect(await usedStripes(store)).toBe(2));
  await store.abortUpload('gone', kept.uploadId);
  for (const id of ['', '0', '1e3', '9'.repeat(30)])
    await expectError(store.statUpload('gone', id), 'NOT_FOUND');
  await expectError(store.putPart('gone', uploadId, 10_001, ''), 'INVALID_ARGUMENT', 'number');
});

test('uploads are listed by key and age, from any point', async ({ store }) => {
  const made = [];
  for (const key of ['l/b', 'l/a', 'l/a/x', 'l/a', 'm']) made.push(await store.createUpload(key));
  const list = async (options) =>
    (await collect(store.listUploads({ prefix: 'l/', pageSize: 1, ...options }))).map(({ uploadId }) =>
      made.findIndex((one) => one.uploadId === uploadId),
    );
  expect(await list({})).toEqual([1, 3, 2, 0]);
  expect(await list({ after: 'l/a' })).toEqual([2, 0]);
  expect(await list({ after: 'l/a', afterUploadId: made[1].uploadId })).toEqual([3, 2, 0]);
  expect(await list({ prefix: 'l/a\0' })).toEqual([]);
  for (const { key, uploadId } of made) await store.abortUpload(key, uploadId);
});

test('refresh, repair and scrub cover uploads and the objects made of them, and keep them small', async () => {
  const cluster = await TestCluster.start({ epochMs: 100, nodeConfig: { logEntries: 8 } });
  onTestFinished(() => cluster.stop());
  const store = await cluster.connect();
  const early = await upload(store, 'done', [1, 7000]);
  await cluster.kill(1);
  // Node 1 misses this replacement, and learns of it only by snapshot.
  const last = randomBytes(SEGMENT + 1);
  early.parts[1] = { number: 3, ...(await store.putPart('done', early.uploadId, 3, last)) };
  await store.completeUpload('done', early.uploadId, early.parts);
  await store.append('done', 'tail');
  const open = await upload(store, 'open', [STRIPE + 1, 2]);
  await cluster.heal();
  await eventually(async () => expect(await usedStripes(store)).toBe(2));

  const stripes = 1 + (1 + (2 + 229) + 1) + 3;
  expect(await store.refresh()).toEqual({ checked: 1, refreshed: 1, failed: [] });
  await eventually(async () => expect(await usedStripes(store)).toBe(stripes));
  await Promise.all([cluster.wipe(1), cluster.wipe(4)]);
  await cluster.heal();
  expect(await store.repair()).toMatchObject({ repaired: 6, failed: [] });
  expect(await usedStripes(store)).toBe(stripes);
  expect(await store.scrub()).toMatchObject({ damaged: [], inconsistent: [], failed: [] });
  expect((await store.completeUpload('open', open.uploadId, open.parts)).secrecy).toBe(2);
  await cluster.kill(6, 7);
  await expectObject(store, 'open', open.data);
  await expectObject(store, 'done', Buffer.concat([early.data.subarray(0, 1), last, Buffer.from('tail')]));
});
