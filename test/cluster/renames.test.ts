import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { connect } from '@rdcds/client';
import { expect, onTestFinished } from 'vitest';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { GatewayProcess } from '../harness/gateway-process.js';
import { expectError, expectObject, fingerprint, keysOf, SEGMENT } from '../harness/objects.js';
import { S3Bucket } from '../harness/s3-client.js';
import { Ledger } from '../operations/ledger.js';
import { rdcds, SMALL_SHAPE, Wire } from '../operations/wire.js';

const test = testWithCluster({
  flags: [...SMALL_SHAPE, '--min-secrecy', '0'],
  epochMs: 100,
  nodeConfig: { logEntries: 4 },
});

const untilEpochsPass = async (wire: Wire, epochs: number) => {
  const epochNow = async () => (await wire.call(1, 'ping', null)).epoch;
  const goal = (await epochNow()) + epochs;
  await eventually(async () => expect(await epochNow()).toBeGreaterThan(goal));
};

test('a rename moves no share, replaces its target, and leaves an ordinary object', async ({
  cluster,
  store,
}) => {
  const wire = new Wire(cluster);
  const traffic = async () =>
    (await Promise.all(cluster.nodes.map((node) => wire.metrics(node)))).map((metrics) =>
      ['received', 'sent'].map((way) => metrics[`rdcds_share_bytes_total{direction="${way}"}`]),
    );
  const data = randomBytes(2 * SEGMENT);
  const put = await store.put('plain/from', data);
  await store.put('plain/to', 'replaced');
  const [stat, before] = [await store.stat('plain/from'), await traffic()];
  const change = await store.rename('plain/from', 'plain/to');
  expect(change).toMatchObject({
    key: 'plain/to',
    size: data.length,
    secrecy: put.secrecy,
    cost: { bytes: 0 },
  });
  expect(await traffic()).toEqual(before);
  expect(await store.stat('plain/to')).toEqual({
    ...stat,
    key: 'plain/to',
    version: change.version,
    modified: expect.toSatisfy((time) => time > stat.modified),
  });
  expect(await keysOf(store, { prefix: 'plain/' })).toEqual(['plain/to']);
  await store.append('plain/to', 'more');
  await untilEpochsPass(wire, 8);
  await expectObject(store, 'plain/to', Buffer.concat([data, Buffer.from('more')]));
  await store.delete('plain/to');
  await eventually(async () =>
    expect((await store.status()).nodes.map(({ usedBytes }) => usedBytes)).toEqual([0, 0, 0]),
  );
});

test('a rename meets its conditions or changes nothing, and happens once for its id', async ({ store }) => {
  const { version } = await store.put('if/a', 'a');
  await store.put('if/b', 'b');
  await expectError(store.rename('if/none', 'if/b'), 'NOT_FOUND', '"if/none"');
  await expectError(store.rename('if/a', 'if/a'), 'INVALID_ARGUMENT', 'to itself');
  await expectError(store.rename('if/a', 'if/b', { ifVersion: 0 }), 'CONFLICT', '"if/b"');
  await expectError(store.rename('if/a', 'if/b', { ifSourceVersion: version + 1 }), 'CONFLICT', '"if/a"');
  const first = await store.rename('if/a', 'if/c', { ifVersion: 0, ifSourceVersion: version, id: 'once' });
  await store.put('if/a', 'again');
  expect(await store.rename('if/a', 'if/c', { id: 'once' })).toEqual({ ...first, repeated: true });
  for (const [key, text] of [
    ['if/a', 'again'],
    ['if/b', 'b'],
    ['if/c', 'a'],
  ])
    await expectObject(store, key, text);
});

test('a vector is renamed only once it is closed, and is never replaced', async ({ store }) => {
  await store.createVector('sum', { length: 2, limit: 9, minContributions: 1 });
  await store.add('sum', [1, -2]);
  await store.put('bytes', 'data');
  await expectError(store.rename('sum', 'total'), 'INVALID_ARGUMENT', 'once it is closed');
  await store.closeVector('sum');
  await expectError(store.rename('bytes', 'sum'), 'INVALID_ARGUMENT', 'never replaces');
  await store.rename('sum', 'total');
  expect(Array.from((await store.getVector('total')).values)).toEqual([1, -2]);
});

test('a stream outlasts renames and the deletion of its object', async ({ cluster, store }) => {
  const data = randomBytes(12 * SEGMENT);
  await store.put('stream/0', data);
  await store.rename('stream/0', 'stream/1');
  const { stream } = await store.getStream('stream/1');
  const wire = new Wire(cluster);
  await eventually(async () => {
    const all = await Promise.all(cluster.nodes.map((node) => wire.metrics(node)));
    expect(all.some((metrics) => metrics['rdcds_calls_total{operation="lease",result="OK"}'] > 1)).toBe(true);
  });
  await store.rename('stream/1', 'stream/2');
  await store.write('stream/2', 11 * SEGMENT, 'changed');
  await store.rename('stream/2', 'stream/3');
  await store.delete('stream/3');
  await untilEpochsPass(wire, 12);
  expect(fingerprint(await buffer(stream))).toBe(fingerprint(data));
});

test('a credential renames only within its prefix, and loses what leaves it', async ({ cluster, store }) => {
  await rdcds('grant', 'inner', '--role', 'write', '--prefix', 'in/', '--dir', cluster.dir);
  const config = join(cluster.dir, 'clients', 'inner.json');
  const [inner, wire] = [await connect(config), new Wire(cluster, config)];
  onTestFinished(() => inner.close());
  for (const node of cluster.nodes)
    await eventually(async () => expect((await wire.call(node, 'ping', null)).code).toBe('OK'));
  await store.put('in/a', 'mine');
  await store.put('out/a', 'theirs');
  await expectError(inner.rename('out/a', 'in/b'), 'FORBIDDEN');
  await expectError(inner.rename('in/a', 'out/b'), 'FORBIDDEN');

  const before = await wire.readCall(2, 'in/a', [[0, 1]]);
  await store.rename('in/a', 'out/b');
  const { version } = await store.append('out/b', ' and now secret');
  expect((await wire.call(2, 'read', { ...before, version, shareVersion: version })).code).toBe('GONE');
  await eventually(async () => expect((await wire.call(2, 'read', before)).code).toBe('GONE'));
});

test('a node that hears of a rename only by snapshot keeps its share, and can be repaired', async ({
  cluster,
  store,
}) => {
  const ledger = new Ledger(store);
  await ledger.put('away/from', 50_000);
  await cluster.kill(3);
  await eventually(() => store.rename('away/from', 'away/to', { id: 'away' }));
  ledger.objects.set('away/to', ledger.objects.get('away/from') as Buffer);
  ledger.objects.delete('away/from');
  await untilEpochsPass(new Wire(cluster), 10);
  const logged = cluster.log(3).length;
  await cluster.heal();
  await eventually(() => expect(cluster.log(3).slice(logged)).toContain('caught up by snapshot'));
  await untilEpochsPass(new Wire(cluster), 8);
  await ledger.expectClean();
  await cluster.wipe(2);
  await cluster.heal();
  await ledger.repair();
  await cluster.kill(1);
  await ledger.verify();
});

test('a rename is a change of its new key, so a GET with If-Modified-Since sees it', async ({
  cluster,
  store,
}) => {
  const gateway = await GatewayProcess.start(cluster);
  onTestFinished(() => gateway.stop());
  const bucket = new S3Bucket(gateway.access, 'site');
  await store.put('site/older', 'older bytes');
  await store.put('site/page', 'newer bytes');
  const { LastModified } = await bucket.client.headObject(bucket.at('page'));
  // HTTP's dates are of whole seconds.
  await eventually(() => expect(Date.now()).toBeGreaterThan(LastModified.getTime() + 1000));
  await store.rename('site/older', 'site/page');
  const { Body } = await bucket.client.getObject({ ...bucket.at('page'), IfModifiedSince: LastModified });
  expect(await Body.transformToString()).toBe('older bytes');
});
