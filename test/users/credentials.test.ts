import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync, readFileSync, rmSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { GetObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { MIB } from '@rdcds/protocol';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { readJson, SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { GatewayProcess } from '../harness/gateway-process.js';
import { collect, expectError, expectObject, keysOf } from '../harness/objects.js';
import { S3Bucket } from '../harness/s3-client.js';
import { changeOf, Wire } from '../operations/wire.js';
import { Operator } from './operator.js';

let cluster: TestCluster;
let gateway: GatewayProcess;
let operator: Operator;

beforeAll(async () => {
  cluster = await TestCluster.start({ flags: SMALL_SHAPE });
  operator = new Operator(cluster);
  gateway = await GatewayProcess.start(cluster);
  await (await cluster.connect()).createBucket('files');
});
afterAll(() => gateway?.stop().then(() => cluster.stop()));

function bucketFor(keys, name = 'files'): S3Bucket {
  const bucket = new S3Bucket({ ...keys, endpoint: gateway.access.endpoint }, name, { maxAttempts: 1 });
  onTestFinished(() => bucket.close());
  return bucket;
}

const codesAt = (wire: Wire) =>
  Promise.all(cluster.nodes.map(async (node) => (await wire.call(node, 'ping', null)).code));

test('a key works from the moment that grant returns, and stops from the moment that revoke does', async () => {
  const files = cluster.nodes.map((node) => readFileSync(cluster.nodeConfig(node), 'utf8'));
  const ann = await operator.grant('ann', 'write', '--prefix', 'files/ann/');
  expect(ann).toMatchObject({ live: true, copies: [] });
  const [bucket, wire] = [bucketFor(ann), new Wire(cluster, ann.config)];
  await ann.store.put('files/ann/a', 'by the SDK');
  await bucket.put('ann/b', 'by S3');
  expect((await ann.store.stat('files/ann/b')).writtenBy).toBe('ann');
  await expect(bucket.put('bob/a', 'x')).rejects.toMatchObject({ name: 'AccessDenied' });
  const url = await getSignedUrl(bucket.client, new GetObjectCommand(bucket.at('ann/a')));
  expect(await (await fetch(url)).text()).toBe('by the SDK');

  expect(await operator.run('revoke', 'ann')).toMatchObject({ live: true });
  expect(await codesAt(wire)).toEqual(['UNAUTHORIZED', 'UNAUTHORIZED', 'UNAUTHORIZED']);
  await expectError(ann.store.get('files/ann/a'), 'UNAUTHORIZED');
  await expect(bucket.get('ann/a')).rejects.toMatchObject({ name: 'InvalidAccessKeyId' });
  expect((await fetch(url)).status).toBe(403);
  expect(cluster.nodes.map((node) => readFileSync(cluster.nodeConfig(node), 'utf8'))).toEqual(files);

  await operator.grant('ann', 'write');
  await expect(bucket.get('ann/a')).rejects.toMatchObject({ name: 'InvalidAccessKeyId' });
});

test('a revocation ends a download that is not being read, and a stream of the SDK', async () => {
  const reader = await operator.grant('slow', 'read');
  await (await cluster.connect()).put('files/large', randomBytes(48 * MIB));
  const bucket = bucketFor(reader);
  const url = await getSignedUrl(bucket.client, new GetObjectCommand(bucket.at('large')));
  const [response] = await once(get(url), 'response');
  const { stream } = await reader.store.getStream('files/large');
  await operator.run('revoke', 'slow');
  await eventually(() => expect(gateway.log()).toContain('The credential was revoked'));
  await expect(collect(response)).rejects.toMatchObject({ code: 'ECONNRESET' });
  await expectError(collect(stream), 'UNAUTHORIZED');
});

test('a node that was down obeys once it is ready, even with an empty disk', async () => {
  const gone = new Wire(cluster, (await operator.grant('gone', 'read')).config);
  for (const stop of [() => cluster.kill(3), () => cluster.wipe(3)]) {
    await stop();
    await eventually(async () => expect((await (await cluster.connect()).status()).leader).not.toBeNull());
    const name = `late-${randomBytes(3).toString('hex')}`;
    const late = await operator.grant(name, 'read');
    expect(late).toMatchObject({ live: true, copies: [] });
    await operator.run('revoke', 'gone').catch(() => undefined);
    await cluster.startNode(3);
    await eventually(async () => expect((await gone.send(3, '/ready')).status).toBe(200));
    expect((await gone.call(3, 'ping', null)).code).toBe('UNAUTHORIZED');
    expect((await new Wire(cluster, late.config).call(3, 'ping', null)).code).toBe('OK');
  }
  await (await cluster.connect()).repair();
});

test('a node that is starting takes no change and gives no listing for a credential that was revoked meanwhile', async () => {
  const [admin, thief] = [
    await cluster.connect(),
    new Wire(cluster, (await operator.grant('thief', 'write')).config),
  ];
  await admin.put('files/kept', 'x');
  await cluster.kill(3);
  await eventually(async () => expect((await admin.status()).leader).not.toBeNull());
  await operator.run('revoke', 'thief');
  const removal = changeOf('files/kept', await new Wire(cluster).newAttempt(1), { kind: 'delete' });
  // The others are frozen, so that the node cannot catch up before the calls arrive.
  for (const node of [1, 2]) cluster.signal(node, 'SIGSTOP');
  await cluster.startNode(3);
  const calls = [
    thief.call(3, 'submit', removal),
    thief.call(3, 'list', { prefix: '', after: '', limit: 9 }),
  ];
  expect((await thief.call(3, 'ping', null)).code).toBe('OK');
  await cluster.heal();
  for (const { code } of await Promise.all(calls)) expect(['UNAUTHORIZED', 'NO_QUORUM']).toContain(code);
  await expectObject(admin, 'files/kept', 'x');
});

test('a credential with several prefixes reaches and lists exactly those', async () => {
  const admin = await cluster.connect();
  const inside = ['files/p/1', 'files/p/2', 'files/q/x/1', 'other/1'];
  for (const key of [...inside, 'files/o', 'files/pp', 'files/q/y', 'third/1']) await admin.put(key, key);
  const prefixes = ['other/', 'files/q/x/', 'files/p/', 'files/p/1', 'empty/'];
  const { store, ...keys } = await operator.grant(
    'several',
    'write',
    ...prefixes.flatMap((one) => ['--prefix', one]),
  );
  expect((await store.whoami()).prefixes).toEqual(['empty/', 'files/p/', 'files/q/x/', 'other/']);
  for (const pageSize of [1, 1000]) {
    expect(await keysOf(store, { pageSize })).toEqual(inside);
    expect((await collect(store.listVersions({ pageSize }))).map(({ key }) => key)).toEqual(inside);
    expect(await collect(store.list({ pageSize, delimiter: '/' }))).toEqual([
      { prefix: 'files/' },
      { prefix: 'other/' },
    ]);
  }
  expect(await keysOf(store, { after: 'files/p/2' })).toEqual(inside.slice(2));
  expect((await collect(store.listBuckets())).map(({ name }) => name)).toEqual(['files', 'other']);
  const listed = await bucketFor(keys).client.listObjectsV2({ Bucket: 'files' });
  expect(listed.Contents.map(({ Key }) => `files/${Key}`)).toEqual(inside.slice(0, 3));
  await store.rename('other/1', 'files/p/3');
  await expectError(store.get('files/pp'), 'FORBIDDEN', '"files/p/" or "files/q/x/"');
  await expectError(keysOf(store, { prefix: 'third/' }), 'FORBIDDEN');
});

test('a credential expires, and the list shows that, its access key id and its last use', async () => {
  const brief = await operator.grant('brief', 'read', '--expires', '1s');
  const [idle, busy] = [
    await operator.grant('idle', 'read', '--expires', '1d'),
    await operator.grant('busy', 'read'),
  ];
  const before = Date.now();
  await bucketFor(busy).client.listObjectsV2({ Bucket: 'files' });
  await eventually(() => expectError(keysOf(brief.store), 'UNAUTHORIZED', 'expired at'));
  await expect(bucketFor(brief).get('a')).rejects.toMatchObject({ name: 'InvalidAccessKeyId' });
  const listed = Object.fromEntries((await operator.run('credentials')).map((entry) => [entry.name, entry]));
  expect(listed.idle).toMatchObject({ accessKeyId: idle.accessKeyId, expires: idle.expires, lastUsed: null });
  expect(Date.parse(listed.busy.lastUsed)).toBeGreaterThanOrEqual(before);
});

test('only an admin of all keys acts for another credential, or reads the list', async () => {
  const target = await operator.grant('target', 'admin');
  const { credentialList } = readJson(join(operator.dir, 'node-1', 'node.json'));
  expect(Buffer.from(credentialList.body, 'base64url').includes(target.secretAccessKey)).toBe(false);
  const others = [
    await operator.grant('writer', 'write'),
    await operator.grant('local', 'admin', '--prefix', 'a/'),
    await operator.grant('watcher', 'monitor'),
  ];
  const codesOf = async (wire: Wire) => [
    (await wire.call(1, 'ping', null, { token: `${wire.token(1)}.${target.accessKeyId}` })).code,
    (await wire.call(1, 'credentials', { known: null })).code,
    (await wire.call(1, 'lastUses', null)).code,
  ];
  for (const { config } of others)
    expect(await codesOf(new Wire(cluster, config))).toEqual(['UNAUTHORIZED', 'FORBIDDEN', 'FORBIDDEN']);
  expect(await codesOf(new Wire(cluster))).toEqual(['OK', 'OK', 'OK']);
});

test('a directory that was restored revives no key, and goes on from the list of the cluster', async () => {
  const leaked = new Wire(cluster, (await operator.grant('leaked', 'write')).config);
  const backup = new Operator(cluster, operator.dir);
  await operator.run('revoke', 'leaked');
  const kept = await operator.grant('kept', 'read');

  for (const name of ['one', 'two', 'three']) await backup.run('grant', name, '--role', 'read', '--offline');
  const { credentialList: list } = readJson(join(backup.dir, 'node-1', 'node.json'));
  expect(
    (await new Wire(cluster).call(1, 'submit', { type: 'credentials', list })).value.rejection.code,
  ).toBe('CONFLICT');
  const after = await backup.grant('after', 'read');
  expect(await codesAt(leaked)).toEqual(['UNAUTHORIZED', 'UNAUTHORIZED', 'UNAUTHORIZED']);
  for (const keys of [kept, after]) await bucketFor(keys).client.listObjectsV2({ Bucket: 'files' });
  operator = backup;
});

test('with the cluster down the files change, and one copied file is then enough', async () => {
  await cluster.kill(...cluster.nodes);
  const offline = await operator.grant('offline', 'read');
  expect(offline.live).toBe(false);
  copyFileSync(join(operator.dir, 'node-2', 'node.json'), cluster.nodeConfig(2));
  await cluster.heal();
  await eventually(async () =>
    expect(await codesAt(new Wire(cluster, offline.config))).toEqual(['OK', 'OK', 'OK']),
  );
  await eventually(() => bucketFor(offline).client.listObjectsV2({ Bucket: 'files' }));
});

test('a backup that lacks the key makes another, and neither revives nor forgets a credential', async () => {
  const lost = new Wire(cluster, (await operator.grant('lost', 'write')).config);
  const backup = new Operator(cluster, operator.dir);
  const away = await operator.grant('away', 'read');
  await operator.run('revoke', 'lost');
  operator = backup;
  rmSync(join(operator.dir, 'credentials.key'));
  const anew = await operator.grant('anew', 'read');
  expect(anew.live).toBe(false);
  for (const node of cluster.nodes)
    copyFileSync(join(operator.dir, `node-${node}`, 'node.json'), cluster.nodeConfig(node));
  await eventually(async () =>
    expect(await codesAt(new Wire(cluster, anew.config))).toEqual(['OK', 'OK', 'OK']),
  );
  expect(await codesAt(lost)).toEqual(['UNAUTHORIZED', 'UNAUTHORIZED', 'UNAUTHORIZED']);
  for (const keys of [anew, away])
    await eventually(() => bucketFor(keys).client.listObjectsV2({ Bucket: 'files' }));
});

test('the directory can grant after its last admin is revoked', async () => {
  for (const name of ['admin', 'target']) await operator.run('revoke', name);
  const { store, live } = await operator.grant('successor', 'admin');
  expect(live).toBe(true);
  await expectObject(store, 'files/ann/a', 'by the SDK');
});
