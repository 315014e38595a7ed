import { createHash, randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { connect } from '@rdcds/client';
import { expect, onTestFinished } from 'vitest';
import { forEachConcurrently } from '../../packages/client/src/calls/concurrency.js';
import { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { collect, expectError, expectObject, keysOf } from '../harness/objects.js';
import { changeOf, rdcds, Wire } from '../operations/wire.js';

const test = testWithCluster();

test('attributes come back exactly from stat, list and getStream, through another client', async ({
  cluster,
  store,
}) => {
  const attributes = Object.fromEntries([
    ['__proto__', 'x'],
    ['é\0', '😀\r\n'],
    ['empty', ''],
  ]);
  await store.put('exact/a', 'bytes', { attributes, computed: { hash: 'h' } });
  await store.put('exact/b', 'none');
  const other = await cluster.connect();
  const stat = await other.stat('exact/a');
  expect(Object.entries(stat.attributes)).toEqual(Object.entries(attributes));
  expect(stat.computed).toEqual({ hash: 'h' });
  expect(await collect(other.list({ prefix: 'exact/' }))).toEqual([
    stat,
    expect.objectContaining({ attributes: {}, computed: {} }),
  ]);
  const opened = await other.getStream('exact/a');
  await store.put('exact/a', 'replaced');
  expect(await opened.stat()).toEqual(stat);
  expect(String(await buffer(opened.stream))).toBe('bytes');
  expect((await other.stat('exact/a')).attributes).toEqual({});
});

test('the stamp and the computed attributes last exactly as long as the bytes', async ({ store }) => {
  const { version } = await store.put('stamp/a', 'bytes', {
    attributes: { a: '1' },
    computed: { hash: 'h' },
    secrecy: 0,
  });
  await store.rename('stamp/a', 'stamp/b');
  const { modified } = await store.stat('stamp/b');
  expect((await store.setAttributes('stamp/b', { b: '2' })).cost.bytes).toBe(0);
  expect(await store.refresh({ prefix: 'stamp/' })).toEqual({ checked: 1, refreshed: 1, failed: [] });
  const stat = await store.stat('stamp/b');
  expect(stat).toMatchObject({ stamp: version, modified, computed: { hash: 'h' } });
  expect([stat.attributes, stat.version > version]).toEqual([{ b: '2' }, true]);

  const appended = await store.append('stamp/b', '!', { ifStamp: version });
  await store.setAttributes('stamp/b', { c: '3' });
  const { stamp, attributes, computed } = await store.stat('stamp/b');
  expect([stamp, attributes, computed]).toEqual([appended.version, { c: '3' }, {}]);
  await expectError(store.put('stamp/b', 'late', { ifStamp: version }), 'CONFLICT', `has stamp ${stamp}`);
  await expectError(store.put('stamp/none', 'late', { ifStamp: version }), 'CONFLICT', 'does not exist');
  await expectError(store.setAttributes('stamp/none', {}), 'NOT_FOUND');
});

test('computed attributes are asked for after the last byte, and can still stop the commit', async ({
  cluster,
  store,
}) => {
  const [hash, data] = [createHash('md5'), randomBytes(3_000_000)];
  async function* hashed() {
    for (const half of [data.subarray(0, 2e6), data.subarray(2e6)]) yield hash.update(half) && half;
  }
  await store.put('late', hashed(), { computed: () => ({ md5: hash.digest('hex') }) });
  expect((await store.stat('late')).computed.md5).toBe(createHash('md5').update(data).digest('hex'));
  const mismatch = new Error('wrong checksum');
  await expect(store.put('late', 'other', { computed: () => Promise.reject(mismatch) })).rejects.toBe(
    mismatch,
  );
  await expectObject(store, 'late', data);
  await eventually(async () =>
    expect((await new Wire(cluster).call(1, 'status', null)).value.stagedBytes).toBe(0),
  );
});

test('attributes that are not text, or too many, are refused with the cause', async ({ store }) => {
  for (const [attributes, cause] of [
    [{ a: 1 }, 'the value of "a" must be text, but is number'],
    [{ '': 'a' }, 'a name must not be empty'],
    [{ a: '\ud800' }, 'lone surrogate'],
    [new Map([['a', 'b']]), 'plain object'],
    [['a'], 'plain object'],
    ['text', 'plain object'],
    [{ a: 'x'.repeat(32 * 1024) }, 'the limit is 32768'],
  ])
    await expectError(store.put('refused', 'x', { attributes }), 'INVALID_ARGUMENT', cause);
  await expectError(store.put('refused', 'x', { computed: () => undefined }), 'INVALID_ARGUMENT', 'computed');
  await expectError(store.stat('refused'), 'NOT_FOUND');
});

test('objects with the largest attributes can be listed, and looked up all at once', async ({ store }) => {
  const attributes = { a: 'x'.repeat(32 * 1024 - 7) };
  const keys = Array.from({ length: 150 }, (_, index) => `large/${1000 + index}`);
  await forEachConcurrently(keys, 16, (key) =>
    store.put(key, '', { attributes, computed: { b: 'y'.repeat(1024 - 7) } }),
  );
  for (const stats of [
    await collect(store.list({ prefix: 'large/' })),
    await Promise.all(keys.map((key) => store.stat(key))),
  ])
    expect(stats.filter((stat) => stat.attributes.a === attributes.a).map(({ key }) => key)).toEqual(keys);
});

test('attributes that do not open are flagged by stat and in a listing, and can be set anew', async ({
  cluster,
  store,
}) => {
  await store.put('forged/a', 'bytes', { attributes: { a: '1' } });
  const wire = new Wire(cluster);
  const { sealed, version } = await wire.record('forged/a');
  const forged = `${sealed.slice(0, 40)}${sealed[40] === 'A' ? 'B' : 'A'}${sealed.slice(41)}`;
  const change = changeOf('forged/a', await wire.newAttempt(), { kind: 'label', computedStamp: version }, []);
  expect((await wire.call(1, 'submit', { ...change, sealed: forged })).value).toHaveProperty('receipt');
  expect(await store.stat('forged/a')).toMatchObject({
    attributes: {},
    problem: expect.stringContaining('do not open'),
  });
  expect(await collect(store.list({ prefix: 'forged/' }))).toMatchObject([
    { key: 'forged/a', problem: expect.stringContaining('do not open') },
  ]);
  await expectObject(store, 'forged/a', 'bytes');
  await store.setAttributes('forged/a', { b: '2' });
  expect((await store.stat('forged/a')).attributes).toEqual({ b: '2' });
});

test('a sealing key is made at the secrecy on offer, replaced when there is more, and repaired', async () => {
  const cluster = await TestCluster.start();
  onTestFinished(() => cluster.stop());
  const [store, wire] = [await cluster.connect(), new Wire(cluster)];
  const keys = async () =>
    (await wire.call(1, 'list', { space: 'sealing', prefix: '', after: '', limit: 9 })).value.entries.map(
      ({ slot, secrecy }) => [slot[1], secrecy],
    );
  await cluster.kill(7);
  const racing = await Promise.all(
    [store, await cluster.connect()].map((client, index) =>
      client.put(`low-${index}`, 'x', { attributes: { a: 'low' } }),
    ),
  );
  expect(racing.map(({ secrecy }) => secrecy)).toEqual([1, 1]);
  expect(await keys()).toEqual([[1, 1]]);
  await cluster.heal();
  expect((await store.put('high', 'x', { attributes: { a: 'high' } })).secrecy).toBe(2);
  expect(await store.refresh()).toEqual({ checked: 3, refreshed: 2, failed: [] });
  expect(await keys()).toEqual([
    [1, 2],
    [2, 2],
  ]);
  expect([await keysOf(store), (await store.status()).objects]).toEqual([['high', 'low-0', 'low-1'], 3]);

  await cluster.wipe(3);
  await cluster.heal();
  expect(await store.repair()).toMatchObject({ repaired: 5, failed: [] });
  expect(await store.scrub()).toMatchObject({ checked: 3, damaged: [], failed: [] });
  await cluster.kill(6, 7);
  const listed = await collect((await cluster.connect()).list());
  expect(listed.map(({ attributes }) => attributes.a)).toEqual(['high', 'low', 'low']);
});

test('only readers get attributes, and no prefix lets a credential harm the sealing key', async ({
  cluster,
  store,
}) => {
  await store.createVector('in/sum', { length: 1, limit: 1 });
  await store.setAttributes('in/sum', { a: '1' });
  const wires = {};
  for (const role of ['read', 'add', 'admin']) {
    await rdcds('grant', `${role}-in`, '--role', role, '--prefix', 'in/', '--dir', cluster.dir);
    wires[role] = new Wire(cluster, join(cluster.dir, 'clients', `${role}-in.json`));
    for (const node of cluster.nodes)
      await eventually(async () => expect((await wires[role].call(node, 'ping', null)).code).toBe('OK'));
  }
  const reader = await connect(join(cluster.dir, 'clients', 'read-in.json'));
  onTestFinished(() => reader.close());
  expect((await reader.stat('in/sum')).attributes).toEqual({ a: '1' });
  expect((await wires.add.call(1, 'lookup', { key: 'in/sum', id: null })).value.record).not.toHaveProperty(
    'sealed',
  );

  const [{ slot, created, size }] = (
    await wires.read.call(1, 'list', { space: 'sealing', prefix: '', after: '', limit: 1 })
  ).value.entries;
  expect((await wires.add.call(1, 'lookup', { key: '', id: null, slot })).code).toBe('FORBIDDEN');
  expect((await wires.admin.call(1, 'condemn', { key: '', created, discard: true })).code).toBe('FORBIDDEN');
  const submit = async (wire, operation) =>
    wire.call(1, 'submit', { ...changeOf('', await wire.newAttempt(), operation, []), slot });
  expect((await submit(wires.admin, { kind: 'refresh', created, size })).code).toBe('FORBIDDEN');
  for (const operation of [{ kind: 'delete' }, { kind: 'put', size }, { kind: 'update', created }])
    expect((await submit(new Wire(cluster), operation)).value.rejection.code).toBe('INVALID_ARGUMENT');
});
