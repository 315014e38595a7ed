import { createHash, randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import type { Progress, Store } from '@rdcds/client';
import { completeWithLatestParts } from '@rdcds/client/completion';
import { MIB } from '@rdcds/protocol';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { expectObject } from '../harness/objects.js';

const data = randomBytes(2.5 * MIB);
const md5 = (bytes: Uint8Array) => createHash('md5').update(bytes).digest('hex');
let cluster: TestCluster;
let store: Store;

beforeAll(async () => {
  cluster = await TestCluster.start({ flags: SMALL_SHAPE });
  store = await cluster.connect();
  await store.put('source', data, { attributes: { colour: 'red' }, computed: { rows: '7' }, compact: true });
});
afterAll(() => cluster.stop());

test('a copy has the bytes, attributes and class of its source, and their MD5 as its ETag', async () => {
  const seen: Progress[] = [];
  const { cost } = await store.copy('source', 'copy', { onProgress: (progress) => seen.push(progress) });
  await expectObject(store, 'copy', data);
  expect(await store.stat('copy')).toMatchObject({
    attributes: { colour: 'red' },
    computed: { rows: '7', etag: md5(data) },
    compact: true,
  });
  expect(seen.at(-1)).toEqual({ bytes: data.length, totalBytes: data.length });
  expect(cost.bytes).toBeGreaterThan(2 * data.length);
  await store.copy('source', 'copy', { attributes: { size: 'large' }, compact: false });
  const { attributes, compact } = await store.stat('copy');
  expect([attributes, compact]).toEqual([{ size: 'large' }, false]);
});

test('a source whose computed attributes leave no room for an ETag is still copied', async () => {
  const computed = { note: 'x'.repeat(1010) };
  await store.put('full', 'bytes', { computed });
  await store.copy('full', 'full-copy');
  expect((await store.stat('full-copy')).computed).toEqual(computed);
});

test('a copy meets its conditions, refuses bad arguments, and takes effect once under an id', async () => {
  await store.createVector('sum', { length: 1, limit: 1 });
  const codeOf = (from: string, options: object) =>
    store.copy(from, 'once', options).catch(({ code }) => code);
  expect(await codeOf('source', { ifSourceVersion: 1e6 })).toBe('CONFLICT');
  expect(await codeOf('source', { ifVersion: 1e6 })).toBe('CONFLICT');
  expect(await codeOf('source', { ifversion: 0 })).toBe('INVALID_ARGUMENT');
  expect(await codeOf('sum', {})).toBe('INVALID_ARGUMENT');
  expect(await codeOf('missing', {})).toBe('NOT_FOUND');
  const { version } = await store.copy('source', 'once', { id: 'a', ifVersion: 0 });
  expect(await store.copy('source', 'once', { id: 'a', ifVersion: 0 })).toMatchObject({
    version,
    repeated: true,
  });
});

test('a copy onto itself starts over rather than undo a change, and gives up after three tries', async () => {
  await store.put('log', 'a');
  let appends = 2;
  const onSource = async () => void (appends-- > 0 && (await store.append('log', 'b')));
  await store.copy('log', 'log', { onSource });
  await expectObject(store, 'log', 'abb');
  appends = 3;
  await expect(store.copy('log', 'log', { onSource })).rejects.toMatchObject({ code: 'CONFLICT' });
  await expectObject(store, 'log', 'abbbbb');
});

test('a range is copied into a part, which gets the MD5 of that range', async () => {
  const { uploadId } = await store.createUpload('joined');
  const part = { uploadId, number: 1, offset: 5, length: MIB };
  const { version } = await store.copy('source', 'joined', { part });
  const range = data.subarray(5, 5 + MIB);
  const [listed] = await Readable.from(store.listParts('joined', { uploadId })).toArray();
  expect(listed.computed).toEqual({ etag: md5(range) });
  await store.completeUpload('joined', uploadId, [{ number: 1, version }]);
  await expectObject(store, 'joined', range);
});

test('a completion takes a part that was sent again just before it', async () => {
  const upload = await store.createUpload('resent');
  const send = () => store.putPart('resent', upload.uploadId, 1, 'same');
  await send();
  let commits = 0;
  await completeWithLatestParts(
    store,
    upload,
    (stored) => [...stored.values()],
    async (parts) => {
      if (commits++ === 0) await send();
      return store.completeUpload('resent', upload.uploadId, parts);
    },
  );
  expect(commits).toBe(2);
  await expectObject(store, 'resent', 'same');
});
