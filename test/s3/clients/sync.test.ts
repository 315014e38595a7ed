// rclone keeps a folder in step with a bucket that the SDK also writes to.
import { mkdirSync, mkdtempSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { keysOf } from '../../harness/objects.js';
import { testWithSite } from '../gateway/site.js';
import { rclone } from './clients.js';

const test = testWithSite().extend<{ folder: string; run: (...args: string[]) => Promise<string> }>({
  async folder({ cluster }, use) {
    const folder = mkdtempSync(join(cluster.root, 'folder-'));
    writeFileSync(join(folder, 'file'), 'old');
    utimesSync(join(folder, 'file'), 1000, 1000);
    await use(folder);
  },
  async run({ cluster, site, Bucket, signal }, use) {
    const home = join(cluster.root, Bucket);
    mkdirSync(home);
    await use((...args) =>
      rclone({ ...site.keys, endpoint: site.url, bucket: Bucket, home, signal }, ...args),
    );
  },
});

test('rclone sync over a prefix with an open sum succeeds, and keeps the sum', async ({
  run,
  folder,
  Bucket,
  store,
}) => {
  await store.createVector(`${Bucket}/rounds/sum`, { length: 1, limit: 9 });
  await store.add(`${Bucket}/rounds/sum`, [7]);
  await store.put(`${Bucket}/extra`, 'x');
  await run('sync', folder, `store:${Bucket}`);
  expect(await keysOf(store, { prefix: `${Bucket}/` })).toEqual([`${Bucket}/file`, `${Bucket}/rounds/sum`]);
  expect([...(await store.getVector(`${Bucket}/rounds/sum`)).values]).toEqual([7]);
});

test.for([
  ['whole', '1M'],
  ['in parts', '0'],
])(
  'rclone sync sees that the SDK changed what it stored %s',
  async ([, cutoff], { run, folder, Bucket, store }) => {
    await run('sync', folder, `store:${Bucket}`, '--s3-upload-cutoff', cutoff);
    await store.write(`${Bucket}/file`, 0, 'new');
    await run('sync', `store:${Bucket}`, folder);
    expect(readFileSync(join(folder, 'file'), 'utf8')).toBe('new');
  },
);
