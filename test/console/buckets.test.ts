// Buckets, the trail and credentials, in real Chromium. Each test goes on from where the last one left the page.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import type { Store } from '@rdcds/client';
import Fastify from 'fastify';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { addRoutes } from '../../packages/console/src/server/routes.js';
import { CLI, SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { HOUR } from '../history/versioned-bucket.js';
import { ConsoleSite } from './site.js';
import { button, openPage, page, region, textOf, upload, visit } from './visit.js';

const MARKUP = '<img src=x onerror=alert(1)>';

let cluster: TestCluster;
let store: Store;
let site: ConsoleSite;

const rdcds = (...args: string[]) =>
  promisify(execFile)(process.execPath, [CLI, ...args, '--dir', cluster.dir]);
const entries = () => region('Trail').locator('tbody tr');
const link = (bucket: string, name: string) => region(`Bucket ${bucket}`).getByRole('link', { name });

beforeAll(async () => {
  cluster = await TestCluster.start({ flags: SMALL_SHAPE });
  store = await cluster.connect();
  await rdcds('grant', 'nurse', '--role', 'write', '--prefix', 'clinic/', '--prefix', 'shared/nurse/');
  await store.setBucketSettings('clinic', {
    lock: { mode: 'governance', forMs: HOUR },
    rules: [{ id: MARKUP, keepVersionsMs: 48 * HOUR }],
    quotaBytes: 10_240,
  });
  const { versionId } = await store.put('clinic/a', Buffer.alloc(4096));
  await store.put('clinic/a', Buffer.alloc(1024));
  await store.restoreVersion('clinic/a', versionId);
  const { uploadId } = await store.createUpload('clinic/big');
  await store.putPart('clinic/big', uploadId, 1, Buffer.alloc(2048));
  for (const key of ['clinic/a.bak', `${MARKUP}/${MARKUP}`]) await store.put(key, '');
  for (const key of ['shared/nurse/a', 'shared/other']) await store.put(key, 'abc');
  site = await ConsoleSite.start(cluster.clientConfig);
  await openPage(() => site);
});

afterAll(async () => {
  await site?.stop();
  await cluster?.stop();
});

test('a bucket shows its settings, and its use as the quota counts it', async () => {
  await visit('Buckets');
  await textOf(region('Bucket clinic')).toContain(
    `Versioning on Lock governance, for 1h from each new version Expiry versions 2d after they are replaced; rule "${MARKUP}" ` +
      'Quota 10 KiB Holds 2 objects (4 KiB), 2 earlier versions (5 KiB), 1 unfinished upload (2 KiB)',
  );
  // The version that was put back shares its bytes, so they count once.
  await textOf(region('Bucket clinic')).toContain('7 KiB of 10 KiB');
  await expect(store.put('clinic/b', Buffer.alloc(4096))).rejects.toMatchObject({
    details: { usedBytes: 7168 },
  });
  expect(await region('Bucket clinic').locator('.meter i').getAttribute('style')).toContain('70%');
  await textOf(region(`Bucket ${MARKUP}`)).toContain('Quota none Holds 1 object');
});

test("an object says who wrote it, and links to its own trail without its neighbour's", async () => {
  await link('clinic', 'Objects').click();
  await button('a').click();
  await textOf(region('Details')).toContain('Written by admin');
  await textOf(region('Versions')).toContain('By admin');
  await visit('Trail of this key');
  await textOf(entries().locator('.badge')).toBe('restore put put');
});

test('the trail is newest first, is filtered, and keeps keys as text', async () => {
  await visit('Trail');
  await textOf(entries()).toMatch(/put shared\/other .* put <img .* grant The credential nurse/);
  expect(await page.getByLabel('Time span').inputValue()).toBe('day');
  await visit('Buckets');
  await link('shared', 'Trail').click();
  await textOf(entries().locator('td:last-child a')).toBe('shared/other shared/nurse/a');
  await page.getByLabel('Credential').fill('nurse');
  await page.keyboard.press('Enter');
  await textOf(region('Trail')).toContain('Nothing in the trail matches.');
  await page.goBack();
  await textOf(entries()).toContain('shared/other');
  expect(await page.getByLabel('Credential').inputValue()).toBe('');
});

test('the trail says when more matched than it shows', async () => {
  await Promise.all(Array.from({ length: 500 }, (_, index) => store.put(`shared/many/${index}`, '')));
  await store.put('shared/last', '');
  await button('Show').click();
  await textOf(region('Trail').getByRole('status')).toContain('the newest 500 of 503 entries');
  expect(await entries().count()).toBe(500);
  await textOf(entries().first()).toContain('shared/last');
});

test("the trail shows the nodes' refusal", async () => {
  const error = { code: 'FORBIDDEN', message: 'Refused: this needs format 3.' };
  await page.route('**/api/trail?*', (route) => route.fulfill({ status: 403, json: { error } }), {
    times: 1,
  });
  await button('Show').click();
  await textOf(page.getByRole('alert')).toBe(error.message);
});

test('an endless bucket is counted in part, and a full count ends when the page leaves', async () => {
  let listings = 0;
  const stat = await store.stat('shared/other');
  async function* listVersions() {
    listings++;
    try {
      for (;;) yield await sleep(5, stat);
    } finally {
      listings--;
    }
  }
  const app = Fastify({ forceCloseConnections: true });
  addRoutes(app, { store: { status: () => store.status(), listVersions }, config: {}, caught: new Set() });
  const origin = await app.listen({ host: '127.0.0.1', port: 0 });
  onTestFinished(() => page.unrouteAll().then(() => app.close()));
  await page.route('**/api/usage?name=shared*', (route) =>
    route.continue({ url: route.request().url().replace(site.origin, origin) }),
  );
  await visit('Buckets');
  await textOf(region('Bucket shared')).toMatch(/At least .* only a part is counted/);
  expect(listings).toBe(0);
  await button('Count all').click();
  await eventually(async () => expect(listings).toBe(1));
  await visit('Cluster');
  await eventually(async () => expect(listings).toBe(0));
});

test('buckets come in pages', async () => {
  await Promise.all(Array.from({ length: 22 }, (_, index) => store.createBucket(`b${index}`)));
  await visit('Buckets');
  await button('Next').click();
  await textOf(page.getByRole('heading', { level: 2 })).toBe('shared');
  await button('Previous').click();
  await region('Bucket clinic').waitFor();
});

test('a credential with two prefixes sees both, and no trail', async () => {
  await page.goto('about:blank');
  await site.stop();
  site = await ConsoleSite.start(join(cluster.dir, 'clients', 'nurse.json'));
  await page.goto(`${site.url}#trail`);
  await textOf(page.getByRole('banner')).toContain('Role write in clinic/, shared/nurse/');
  await textOf(page.getByRole('main')).toContain('To see the trail takes the role admin.');
  await visit('Objects');
  await textOf(region('Objects').getByRole('link')).toBe('clinic/ shared/');
  await visit('Buckets');
  await textOf(region('Bucket shared')).toMatch(
    /1 object .* At least 3 B .* Only the keys that this credential/,
  );
  await textOf(region('Bucket clinic')).toMatch(/7 KiB of 10 KiB$/);
  expect(await page.getByRole('link', { name: 'Trail' }).count()).toBe(0);
});

test('a quota refuses an upload in plain words, and the files that wait are held back', async () => {
  await link('clinic', 'Objects').click();
  const [chooser] = await Promise.all([page.waitForEvent('filechooser'), button('Upload').click()]);
  const buffer = Buffer.alloc(4096);
  await chooser.setFiles([...'12345'].map((name) => ({ name, mimeType: 'text/plain', buffer })));
  await textOf(region('Transfers')).toMatch(/0 of 5 transfers done, 3 failed .* Resume/);
  await textOf(region('Transfers')).toContain(
    'The bucket "clinic" has no room for 4 KiB more. It holds 7 KiB of its quota of 10 KiB',
  );
  await button('Close transfers').click();
  await upload('huge', Buffer.alloc(12_000_000));
  await textOf(region('Transfers')).toContain('has no room for this. It has a quota of 10 KiB');
  await button('Close transfers').click();
  await upload('small');
  await textOf(region('Transfers')).toContain('1 of 1 transfer done');
});

test('a revoked credential is said once, and the page stops asking', async () => {
  await rdcds('revoke', 'nurse');
  await button('Try again').waitFor();
  await textOf(page.getByRole('alert')).toMatch(
    /^[^.]*credential\. It was revoked.* another config\. Try again$/,
  );
  const asked: string[] = [];
  page.on('request', (request) => request.url().includes('/api/status') && asked.push(request.url()));
  await sleep(1500);
  expect(asked).toEqual([]);
  await button('Try again').click();
  await eventually(async () => expect(asked).toHaveLength(1));
});
