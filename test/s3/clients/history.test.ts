// Real backup tools in a bucket with versioning.
import { randomBytes } from 'node:crypto';
import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { keysOf } from '../../harness/objects.js';
import { refusal, Site, testWithSite } from '../gateway/site.js';
import { type Job, rclone, restic } from './clients.js';
import { fingerprintsIn } from './files.js';

const test = testWithSite().extend<{ job: Job }>({
  async job({ cluster, site, Bucket, signal }, use) {
    await site.setVersioning(Bucket);
    const home = mkdtempSync(join(cluster.root, 'home-'));
    await use({ ...site.keys, endpoint: site.url, bucket: Bucket, home, signal });
  },
});

/** A time that lies strictly between the changes before it and those after. */
async function moment(): Promise<Date> {
  await sleep(20);
  const now = new Date();
  await sleep(20);
  return now;
}

test('a restic repository comes back whole after its own key has destroyed all that it can', {
  timeout: 120_000,
}, async ({ cluster, store, Bucket, job: asAdmin }) => {
  const writer = await Site.openAsWriter(cluster);
  const [{ s3 }, job] = [writer, { ...asAdmin, ...writer.keys, endpoint: writer.url }];
  const [source, copy] = [join(job.home, 'source'), join(job.home, 'copy')];
  mkdirSync(source);
  for (const name of ['a', 'b']) writeFileSync(join(source, name), randomBytes(1_000_000));
  await restic(job, ['init']);
  await restic(job, ['backup', '.'], source);
  const at = await moment();

  const Rules = [{ Status: 'Enabled', Filter: {}, NoncurrentVersionExpiration: { NoncurrentDays: 1 } }];
  expect(await refusal(writer.setVersioning(Bucket, 'Suspended'))).toBe('403 AccessDenied');
  expect(
    await refusal(s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } })),
  ).toBe('403 AccessDenied');
  for (const { Key } of (await s3.listObjectsV2({ Bucket })).Contents) {
    await s3.putObjectTagging({ Bucket, Key, Tagging: { TagSet: [{ Key: 'spoilt', Value: '' }] } });
    await s3.putObject({ Bucket, Key, Body: 'spoilt' });
  }
  await rclone(job, 'delete', `store:${Bucket}`);
  const { Versions, DeleteMarkers } = await s3.listObjectVersions({ Bucket });
  const Objects = [...Versions, ...DeleteMarkers].map(({ Key, VersionId }) => ({ Key, VersionId }));
  const { Errors } = await s3.deleteObjects({ Bucket, Delete: { Objects }, BypassGovernanceRetention: true });
  expect(Errors.map(({ Code }) => Code)).toEqual(Objects.map(() => 'AccessDenied'));
  expect(await keysOf(store, { prefix: `${Bucket}/` })).toEqual([]);
  await expect(s3.deleteBucket({ Bucket })).rejects.toThrow();
  await s3.putObject({ Bucket, Key: `index/${'0'.repeat(64)}`, Body: 'planted' });

  expect(await store.restore(`${Bucket}/`, { at })).toMatchObject({ deleted: 1, failed: [] });
  expect(await restic(job, ['check', '--read-data'])).toContain('no errors were found');
  await restic(job, ['restore', 'latest', '--target', copy]);
  expect(fingerprintsIn(copy)).toEqual(fingerprintsIn(source));
});

test('rclone tells apart the versions of one second, and reads a bucket as it was', async ({
  s3,
  Bucket,
  job,
}) => {
  const states: [at: Date, text: string][] = [];
  for (const Body of ['one', 'two', '', 'three']) {
    await (Body ? s3.putObject({ Bucket, Key: 'k', Body }) : s3.deleteObject({ Bucket, Key: 'k' }));
    states.push([await moment(), Body]);
  }
  for (const [at, text] of states)
    expect(await rclone(job, 'cat', '--s3-version-at', at.toISOString(), `store:${Bucket}`)).toBe(text);

  const names = (await rclone(job, 'lsf', '--s3-versions', `store:${Bucket}`)).trim().split('\n').sort();
  const texts = [];
  for (const name of names) texts.push(await rclone(job, 'cat', '--s3-versions', `store:${Bucket}/${name}`));
  expect(texts).toEqual(['three', 'one', 'two']);
});
