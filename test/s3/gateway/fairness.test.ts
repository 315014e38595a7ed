// A real gateway with its default settings, in front of the default shape, while some keys take all that they can.
import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { peakMemoryMb } from '../../../bench/measure/usage.js';
import { TestCluster } from '../../harness/cluster.js';
import { eventually } from '../../harness/eventually.js';
import { GatewayProcess } from '../../harness/gateway-process.js';
import { fingerprint } from '../../harness/objects.js';
import { type S3Access, S3Bucket } from '../../harness/s3-client.js';
import { grantAccess, StalledTransfers } from '../../harness/stalled-transfers.js';
import { MIB } from './site.js';

const MEMORY_MB = 400;
/** More than a transfer's window. */
const DATA = randomBytes(10 * MIB);

let cluster: TestCluster;
let gateway: GatewayProcess;
let bucket: S3Bucket;
const others: S3Access[] = [];

beforeAll(async () => {
  cluster = await TestCluster.start({ epochMs: 2000 });
  gateway = await GatewayProcess.start(cluster);
  bucket = new S3Bucket(gateway.access, 'fair', { maxAttempts: 1 });
  await bucket.create();
  await bucket.put('large', Buffer.alloc(64 * MIB));
  for (const name of ['a', 'b', 'c']) others.push(await grantAccess(cluster, gateway.access, name));
});

afterAll(async () => {
  bucket?.close();
  await gateway?.stop();
  await cluster?.stop();
});

async function running(): Promise<number> {
  const scrape = await (await fetch(`${gateway.access.endpoint}/_rdcds/metrics`)).text();
  return Number(/^rdcds_s3_requests_running (\d+)/m.exec(scrape)[1]);
}

/** The gateway is started again, so that its peak of memory is this test's own. */
async function newStalls(): Promise<StalledTransfers> {
  await gateway.restart();
  await eventually(() => bucket.client.headObject(bucket.at('large')));
  const stalled = new StalledTransfers();
  onTestFinished(() => stalled.close());
  return stalled;
}

/** Three at once need more than the room that is kept for a newcomer. */
async function expectServed(): Promise<void> {
  await bucket.put('own', DATA);
  await bucket.client.copyObject({ ...bucket.at('copy'), CopySource: 'fair/own' });
  for (const got of await Promise.all(['own', 'own', 'copy'].map((key) => bucket.get(key))))
    expect(fingerprint(got)).toBe(fingerprint(DATA));
  expect((await bucket.client.listObjectsV2({ Bucket: 'fair' })).KeyCount).toBe(3);
}

test.for(['uploads', 'downloads'] as const)(
  'while one key holds 600 stalled %s, another is served, and the gateway stays under 400 MB',
  async (kind) => {
    const stalled = await newStalls();
    await stalled.add(others[0], kind, 600, 'fair', 'large');
    await eventually(() => expect(stalled.statuses.filter((status) => status === 503)).toHaveLength(88));
    expect(await running()).toBe(512);
    await expectServed();
    if (process.platform === 'linux') expect(peakMemoryMb(gateway.pid)).toBeLessThan(MEMORY_MB);
  },
);

test('a key is served while several others hold stalled uploads, downloads and forms', async () => {
  const stalled = await newStalls();
  for (const [index, kind] of (['uploads', 'downloads', 'forms'] as const).entries())
    await stalled.add(others[index], kind, 30, 'fair', 'large');
  await eventually(async () => expect(await running()).toBeGreaterThan(75));
  await expectServed();
  await eventually(() => expect(gateway.log()).toContain('another key needed the room'));
});

test('42 large transfers run at once, more are served once there is room, and small ones do not wait', async () => {
  await bucket.put('own', DATA);
  const stalled = await newStalls();
  await stalled.add(gateway.access, 'downloads', 50, 'fair', 'large');
  await eventually(() => expect(stalled.statuses).toEqual(Array(42).fill(200)));
  const waiting = Promise.all([
    bucket.get('own'),
    bucket.put('own', DATA),
    bucket.client.copyObject({ ...bucket.at('copy'), CopySource: 'fair/own' }),
  ]);
  await eventually(async () => expect(await running()).toBe(53));
  await bucket.put('small', 'x');
  await eventually(async () => expect(await running()).toBe(53));
  stalled.close();
  expect(fingerprint((await waiting)[0])).toBe(fingerprint(DATA));
  expect(fingerprint(await bucket.get('copy'))).toBe(fingerprint(DATA));
  await eventually(async () => expect(await running()).toBe(0));
});
