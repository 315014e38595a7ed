import { MIB } from '@rdcds/protocol';
import { expect, onTestFinished } from 'vitest';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { GatewayProcess } from '../harness/gateway-process.js';
import { expectError, keysOf } from '../harness/objects.js';
import { S3Bucket } from '../harness/s3-client.js';
import { clientAs, newBucket } from '../history/versioned-bucket.js';
import { rdcds } from '../operations/wire.js';

const test = testWithCluster({ flags: SMALL_SHAPE });
const bytes = (length: number) => Buffer.alloc(length);

test('concurrent puts fill a quota exactly, and the refusal has the figures', async ({ cluster, store }) => {
  const b = await newBucket(store, { quotaBytes: 10_500 });
  const clients = [store, await cluster.connect()];
  const puts = await Promise.allSettled(
    Array.from({ length: 40 }, (_, at) => clients[at % 2].put(b + at, bytes(1000))),
  );
  expect(puts.flatMap(({ reason }) => reason?.code ?? [])).toEqual(Array(30).fill('QUOTA_EXCEEDED'));
  const name = b.slice(0, -1);
  const { details } = await expectError(
    store.put(`${b}x`, bytes(501)),
    'QUOTA_EXCEEDED',
    `Bucket "${name}" holds 10000 bytes, and 501 more would pass its quota of 10500`,
  );
  expect(details).toMatchObject({ bucket: name, limit: 10_500, usedBytes: 10_000, neededBytes: 501 });
  await store.put(`${b}x`, bytes(500));
  await store.put(`${b}x`, bytes(500));
  await expectError(store.append(`${b}x`, 'y'), 'QUOTA_EXCEEDED');
  await store.put('outside', 'y');
  await expectError(store.rename('outside', `${b}y`), 'QUOTA_EXCEEDED');
});

test('versions and uploads count, and deletes and restores work over the quota', async ({ store }) => {
  const b = await newBucket(store);
  const { versionId } = await store.put(`${b}a`, bytes(400));
  await store.put(`${b}a`, bytes(300));
  const { uploadId } = await store.createUpload(`${b}u`);
  const part = await store.putPart(`${b}u`, uploadId, 1, bytes(200));
  await store.setBucketSettings(b.slice(0, -1), { quotaBytes: 100 });
  await expectError(store.putPart(`${b}u`, uploadId, 2, 'x'), 'QUOTA_EXCEEDED', 'holds 900 bytes');
  await store.completeUpload(`${b}u`, uploadId, [{ number: 1, version: part.version }]);
  await store.delete(`${b}a`);
  await store.restoreVersion(`${b}a`, versionId);
  await store.rename(`${b}a`, `${b}renamed`);
  await expectError(store.put(`${b}x`, 'x'), 'QUOTA_EXCEEDED', 'holds 900 bytes');
  expect((await store.setBucketSettings(b.slice(0, -1), { quotaBytes: null })).settings).toEqual({
    versioning: 'on',
  });
  await store.put(`${b}x`, 'x');
});

test('a stream far past the quota is refused long before its end', async ({ cluster, store }) => {
  const b = await newBucket(store, { quotaBytes: 2 * MIB });
  const writer = await clientAs(cluster, 'write');
  await expectError(writer.setBucketSettings(b.slice(0, -1), { quotaBytes: null }), 'FORBIDDEN');
  let sent = 0;
  async function* stream() {
    for (; sent < 500; sent++) yield bytes(MIB);
  }
  for (const client of [writer, store])
    await expectError(client.put(`${b}a`, stream()), 'QUOTA_EXCEEDED', 'larger than the whole quota');
  expect(sent).toBeLessThan(50);
  await writer.put(`${b}a`, bytes(2 * MIB), { compact: true });
  expect(await keysOf(store, { prefix: b })).toEqual([`${b}a`]);
});

test('a version that is larger than the quota is still repaired', async ({ cluster, store }) => {
  const b = await newBucket(store);
  await store.put(`${b}a`, bytes(5 * MIB));
  await store.delete(`${b}a`);
  await store.setBucketSettings(b.slice(0, -1), { quotaBytes: 1 });
  await cluster.wipe(2);
  await cluster.heal();
  await eventually(async () => expect(await store.repair()).toMatchObject({ failed: [] }));
  expect(await store.scrub({ prefix: b })).toMatchObject({ checked: 1, damaged: [], failed: [] });
});

test('the command sets a quota, and S3 refuses with its own code', async ({ cluster }) => {
  const bucket = (...flags: string[]) => rdcds('bucket', 'small', ...flags, '--config', cluster.clientConfig);
  expect(await bucket('--quota', '1KiB')).toMatch(/^Quota +1 KiB$/m);
  const gateway = await GatewayProcess.start(cluster);
  const s3 = new S3Bucket(gateway.access, 'small');
  onTestFinished(() => gateway.stop().then(() => s3.close()));
  await expect(s3.put('a', bytes(1025))).rejects.toMatchObject({
    name: 'QuotaExceeded',
    $metadata: { httpStatusCode: 403 },
  });
  await s3.client.putBucketVersioning({ Bucket: 'small', VersioningConfiguration: { Status: 'Enabled' } });
  expect(JSON.parse(await bucket('--json')).settings).toEqual({ versioning: 'on', quotaBytes: 1024 });
  expect(await bucket('--quota', 'none')).toMatch(/^Quota +none$/m);
  await s3.put('a', bytes(1025));
});
