import { randomFillSync } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { Sandbox } from '../cli/command.js';
import { TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { GatewayProcess } from '../harness/gateway-process.js';
import { Liars } from '../harness/liars.js';
import { alterShare, refuse } from '../harness/lies.js';
import { collect, expectError, expectObject } from '../harness/objects.js';
import { S3Bucket } from '../harness/s3-client.js';

const sandbox = new Sandbox();
const attributes = { colour: 'green' };

async function startCluster(): Promise<TestCluster> {
  const cluster = await TestCluster.start();
  onTestFinished(() => cluster.stop());
  return cluster;
}

test('a key that a liar has altered while two nodes were out never seals', async () => {
  const cluster = await startCluster();
  const [store, liars] = [await cluster.connect(), await Liars.open(cluster)];
  await store.put('early', '', { attributes });
  const out = refuse('FAILED', ['read']);
  const client = await cluster.connect(liars.config);

  liars.tell({ 1: out, 2: out, 3: alterShare((bytes) => randomFillSync(bytes)) });
  await expectError(client.stat('early'), 'CORRUPT', 'wrong share of the sealing key');
  await expectError(client.put('meanwhile', '', { attributes }), 'CORRUPT', 'wrong share of the sealing key');
  liars.tell({ 1: out, 2: out });
  await client.put('meanwhile', '', { attributes });
  liars.tell({});
  await client.put('late', '', { attributes });
  for (const reader of [client, await cluster.connect()])
    expect((await collect(reader.list())).map((stat) => stat.attributes)).toEqual([
      attributes,
      attributes,
      attributes,
    ]);
});

test('clients that are each told that their key was stored still seal under the same one', async () => {
  const cluster = await startCluster();
  const liars = await Liars.open(cluster);
  const allSucceed = (route, call, { value, payload }) =>
    route === 'submit' && call.key === '' && value.rejection
      ? { value: { receipt: { kind: 'put', version: 1, size: 32, secrecy: 2 } }, payload }
      : undefined;
  liars.tell({ [(await (await cluster.connect()).status()).leader]: allSucceed });
  const clients = await Promise.all([1, 2, 3, 4].map(() => cluster.connect(liars.config)));
  await Promise.all(clients.map((client) => client.status()));
  await Promise.all(clients.map((client, index) => client.put(`k${index}`, '', { attributes })));
  const listed = await collect((await cluster.connect()).list());
  expect(listed.map((stat) => stat.attributes)).toEqual(clients.map(() => attributes));
});

test('after the sealing key is lost, new data gets a new one, and bytes are served without their attributes', async () => {
  const cluster = await startCluster();
  const store = await cluster.connect();
  const run = (...args: string[]) => sandbox.run([...args, '--config', cluster.clientConfig]);
  const gateway = await GatewayProcess.start(cluster);
  onTestFinished(() => gateway.stop());
  const bucket = new S3Bucket(gateway.access, 'bucket');
  await store.createBucket('bucket', { attributes });
  await bucket.put('gone', 'lost with the key');
  // Its attributes are sealed now, and its bytes come only once the disks are new.
  await store.put('bucket/kept', '', { attributes });

  for (const node of [3, 4, 5]) {
    await cluster.wipe(node);
    await cluster.heal();
    await eventually(async () =>
      expect((await store.status()).nodes[node - 1]).toMatchObject({ recovering: false, ready: true }),
    );
  }
  await store.append('bucket/kept', 'bytes');

  // These two still hold the old key, and must not seal under it.
  await store.put('bucket/sdk', 'new', { attributes });
  await bucket.put('s3', 'new', { Metadata: attributes });
  const fresh = await cluster.connect();
  expect((await fresh.stat('bucket/sdk')).attributes).toEqual(attributes);
  expect((await fresh.stat('bucket/s3')).attributes).toMatchObject({ 'x-amz-meta-colour': 'green' });
  const lost = { attributes: {}, problem: expect.stringContaining('is lost') };
  expect([await fresh.stat('bucket/kept'), await fresh.statBucket('bucket')]).toMatchObject([lost, lost]);
  await expectObject(fresh, 'bucket/kept', 'bytes');

  await gateway.restart();
  expect(String(Buffer.from(await bucket.get('kept')))).toBe('bytes');
  await store.delete('bucket/gone');
  mkdirSync(sandbox.path('folder'));
  writeFileSync(sandbox.path('folder/file'), 'pushed');
  const commands = [
    'push folder bucket/',
    'cp bucket/kept bucket/copy',
    'get bucket/kept got',
    'pull bucket/ pulled',
  ];
  for (const command of commands)
    expect(await run(...command.split(' ')), command).toMatchObject({ status: 0 });
  const files = ['got', 'pulled/kept', 'pulled/copy', 'pulled/file'];
  expect(files.map((path) => readFileSync(sandbox.path(path), 'utf8'))).toEqual([
    'bytes',
    'bytes',
    'bytes',
    'pushed',
  ]);

  // The old disks might still come back, so the key is given up only when nothing is sealed under it.
  expect((await fresh.repair()).failed[0]).toMatchObject({
    system: 'sealing',
    message: expect.stringContaining('A sealing key is lost, and with it the attributes of'),
  });
  await fresh.setAttributes('bucket/kept', attributes);
  await fresh.setBucketAttributes('bucket', attributes);
  expect((await fresh.repair()).failed).toEqual([]);
  await eventually(async () => expect(await fresh.status()).toMatchObject({ readable: true, maxVerify: 2 }));
  await (await cluster.connect()).put('bucket/last', '', { attributes });
  expect((await fresh.stat('bucket/last')).attributes).toEqual(attributes);
});
