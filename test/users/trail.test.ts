import { randomBytes } from 'node:crypto';
import type { Store } from '@rdcds/client';
import { MIB } from '@rdcds/protocol';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { GatewayProcess } from '../harness/gateway-process.js';
import { collect, expectError } from '../harness/objects.js';
import { S3Bucket } from '../harness/s3-client.js';
import { rdcds, SMALL_SHAPE, Wire } from '../operations/wire.js';
import { Operator } from './operator.js';

let cluster: TestCluster;
let store: Store;
let operator: Operator;

beforeAll(async () => {
  cluster = await TestCluster.start({ nodeConfig: { logEntries: 50 } });
  [store, operator] = [await cluster.connect(), new Operator(cluster)];
});
afterAll(() => cluster.stop());

async function deeds(options, client = store): Promise<string[]> {
  return (await collect(client.audit(options))).map(
    ({ by, action, key, credential }) => `${by} ${action} ${credential ?? key}`,
  );
}

test('each change and each read is there once, in order, under its credential', async () => {
  const { store: ann } = await operator.grant('ann', 'write');
  await ann.put('one/a', randomBytes(5 * MIB), { attributes: { a: 'b' } });
  await store.get('one/a');
  await ann.append('one/a', 'x', { id: 'twice' });
  await ann.append('one/a', 'x', { id: 'twice' });
  await ann.get('one/a', { length: 1 });
  await expectError(ann.put('one/a', 'x', { ifVersion: 0 }), 'CONFLICT');
  await store.rename('one/a', 'one/b');
  await ann.delete('one/b');
  await ann.delete('one/absent');
  expect(await deeds({ prefix: 'one/' })).toEqual([
    'ann put one/a',
    'admin read one/a',
    'ann append one/a',
    'ann read one/a',
    'admin rename-from one/a',
    'admin rename-to one/b',
    'ann delete one/b',
  ]);
  const [, { time: since }] = await collect(store.audit({ prefix: 'one/' }));
  expect(await deeds({ prefix: 'one/a', by: 'ann', since })).toEqual(['ann append one/a', 'ann read one/a']);
});

test('a client that asks only followers for shares, and skips the look-up, is there too', async () => {
  await store.put('raw/a', 'x');
  const wire = new Wire(cluster, (await operator.grant('sly', 'read')).config);
  const { leader } = await store.status();
  for (const node of cluster.nodes.filter((one) => one !== leader)) {
    const call = await new Wire(cluster).readCall(node, 'raw/a', [[0, 1]]);
    expect((await wire.call(node, 'read', call)).code).toBe('OK');
    expect((await wire.call(node, 'read', { ...call, key: 'raw/never' })).code).toBe('GONE');
  }
  // The nodes report it by themselves, and not only when an audit asks them.
  const ending = () => new Wire(cluster).call(leader, 'trailEnd', { flush: false });
  const { length } = (await ending()).value;
  await eventually(async () => expect((await ending()).value.length).toBe(length + 1));
  expect(await deeds({ by: 'sly' })).toEqual(['sly read raw/a']);
});

test('it has each key of a bulk delete through S3, settings, expiry and credentials', async () => {
  const since = new Date();
  const gateway = await GatewayProcess.start(cluster);
  const s3 = new S3Bucket(
    { ...(await operator.grant('bob', 'write')), endpoint: gateway.access.endpoint },
    'bulk',
  );
  onTestFinished(() => gateway.stop().then(() => s3.close()));
  await s3.create();
  for (const key of ['a', 'b', 'c']) await s3.put(key, key);
  await s3.get('a');
  await s3.client.deleteObjects({ Bucket: 'bulk', Delete: { Objects: [{ Key: 'a' }, { Key: 'b' }] } });
  await store.setBucketSettings('bulk', { rules: [{ expireAfterMs: 1 }] });
  await eventually(() => expectError(store.stat('bulk/c'), 'NOT_FOUND'));
  await operator.run('revoke', 'bob');
  expect((await deeds({ since })).sort()).toEqual(
    [
      ...[
        '(directory) grant bob',
        'bob bucket bulk/',
        'bob put bulk/a',
        'bob put bulk/b',
        'bob put bulk/c',
        'bob read bulk/a',
      ],
      ...[
        'bob delete bulk/a',
        'bob delete bulk/b',
        'admin settings bulk/',
        '(rules) expire bulk/c',
        '(directory) revoke bob',
      ],
    ].sort(),
  );
});

test('it tells a delete that can be undone from one that is for good', async () => {
  await store.setBucketSettings('kept', { versioning: 'on' });
  const { versionId } = await store.put('kept/a', 'x');
  const marker = await store.delete('kept/a');
  await store.delete('kept/a', { versionId });
  expect(
    (await collect(store.audit({ prefix: 'kept/a' }))).map((entry) => [
      entry.action,
      entry.versionId,
      entry.forGood,
    ]),
  ).toEqual([
    ['put', versionId, undefined],
    ['delete', marker.versionId, undefined],
    ['delete', versionId, true],
  ]);
});

test("it takes the admin role, follows that credential's prefixes, and prints keys as text", async () => {
  const hostile = 'mine/\u001b[2J\nforged';
  for (const key of [hostile, 'also/a', 'theirs/a']) await store.put(key, 'x');
  await expectError(deeds({}, (await operator.grant('plain', 'write')).store), 'FORBIDDEN', 'see the trail');
  const local = await operator.grant('local', 'admin', '--prefix', 'mine/', '--prefix', 'also/');
  expect(await deeds({}, local.store)).toEqual([`admin put ${hostile}`, 'admin put also/a']);
  await expectError(deeds({ prefix: 'theirs/' }, local.store), 'FORBIDDEN');
  const audit = (...args: string[]) =>
    rdcds('audit', 'mine/', '--since', '1h', ...args, '--config', local.config);
  expect(await audit()).toMatch(/^\S+Z {2}admin +put +"mine\/\\u001b\[2J\\nforged"\n$/);
  expect(JSON.parse(await audit('--json'))).toEqual([
    { time: expect.any(String), by: 'admin', action: 'put', key: hostile },
  ]);
});

test('it is whole after two disks are replaced, as only those two tell it', async () => {
  for (let round = 0; round < 90; round++)
    await Promise.all(Array.from({ length: 100 }, (_, at) => store.put(`many/${at}`, '')));
  const before = await collect(store.audit());
  expect(before.length).toBeGreaterThan(9000);
  for (const node of [1, 2]) await cluster.wipe(node);
  await cluster.heal();
  const wire = new Wire(cluster);
  for (const node of [1, 2]) {
    await eventually(async () => expect((await wire.send(node, '/ready')).status).toBe(200));
    const keys = [];
    for (let after = 0; after < before.length; ) {
      const { value } = await wire.call(node, 'trail', {
        prefix: '',
        by: null,
        since: 0,
        origin: null,
        after,
        through: before.length,
      });
      keys.push(...value.entries.map(([time, , , key]) => `${new Date(time).toISOString()} ${key}`));
      after = value.next;
    }
    expect(keys.sort().join()).toBe(
      before
        .map(({ time, key }) => `${time} ${key}`)
        .sort()
        .join(),
    );
  }
});

test('it ages out by a setting that takes the directory', async () => {
  expect(await operator.run('keep-trail')).toEqual({ keepTrailMs: 30 * 24 * 3600_000 });
  await expect(operator.run('keep-trail', '1s')).rejects.toMatchObject({
    stdout: expect.stringContaining('--yes'),
  });
  await operator.run('keep-trail', '1s', '--yes');
  await eventually(async () => expect(await deeds({})).toEqual([]));
});

test('credentials hold in every group, and the trail outlives a move and the group that was drained', async () => {
  const groups = await Promise.all([1, 2].map(() => TestCluster.start({ flags: SMALL_SHAPE })));
  onTestFinished(() => Promise.all(groups.map((one) => one.stop())).then());
  const group = (...args: string[]) => rdcds('group', ...args, '--config', groups[0].clientConfig);
  const edit = async (...args: string[]) =>
    JSON.parse(await rdcds(...args, '--dir', groups[0].dir, '--json'));
  const early = await edit('grant', 'early', '--role', 'write', '--prefix', 'bkt/a', '--prefix', 'bkt/z');
  await group('add', groups[1].clientConfig);
  const late = await edit('grant', 'late', '--role', 'read');
  const gateway = await GatewayProcess.start(groups[0], { config: groups[0].clientConfig });
  const [writer, reader] = [early, late].map(
    (keys) => new S3Bucket({ ...keys, endpoint: gateway.access.endpoint }, 'bkt'),
  );
  onTestFinished(() => gateway.stop().then(() => [writer, reader].forEach((one) => void one.close())));
  const admin = await groups[0].connect();
  await admin.setBucketSettings('bkt', { quotaBytes: 5 });
  for (const key of ['a', 'z']) await writer.put(key, 'xx');
  await group('move', '--to', '2', '--from', 'bkt/m');
  await reader.get('z');
  expect((await writer.client.listObjectsV2({ Bucket: 'bkt' })).KeyCount).toBe(2);
  expect((await admin.stat('bkt/z')).writtenBy).toBe('early');
  await expectError(admin.put('bkt/zz', 'xxxx'), 'QUOTA_EXCEEDED', 'holds 2 bytes');

  const expectWhole = async (client: Store) => {
    expect(await deeds({ by: 'early' }, client)).toEqual(['early put bkt/a', 'early put bkt/z']);
    expect(await deeds({ by: 'late' }, client)).toEqual(['late read bkt/z']);
    expect((await deeds({}, client)).filter((deed) => deed.endsWith('grant late'))).toHaveLength(1);
  };
  await expectWhole(admin);
  await group('drain', '1');
  await expectWhole(admin);
  await group('remove', '1');
  await groups[0].kill(...groups[0].nodes);
  await expectWhole(await groups[0].connect());

  const last = await edit('grant', 'last', '--role', 'read');
  await eventually(() => new S3Bucket({ ...last, endpoint: gateway.access.endpoint }, 'bkt').get('a'));
  expect(await edit('revoke', 'late')).toMatchObject({ live: true });
  await expect(reader.get('z')).rejects.toMatchObject({ name: 'InvalidAccessKeyId' });
});
