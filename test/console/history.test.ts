// Versions, in real Chromium. Each test goes on from where the last one left the page and the cluster.
import { readFileSync } from 'node:fs';
import type { Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { HOUR, historyOf } from '../history/versioned-bucket.js';
import { ConsoleSite, grant } from './site.js';
import { button, openPage, page, region, row, textOf, visit } from './visit.js';

let cluster: TestCluster;
let store: Store;
let site: ConsoleSite;
let readerConfig: string;
let first: string;

async function downloadFirst(): Promise<string> {
  const [saved] = await Promise.all([
    page.waitForEvent('download'),
    button(`Download version ${first}`).click(),
  ]);
  return readFileSync(await saved.path(), 'utf8');
}

async function putBackFirst(): Promise<void> {
  await button(`Put back version ${first}`).click();
  await button('Put back').click();
}

beforeAll(async () => {
  cluster = await TestCluster.create({ flags: SMALL_SHAPE });
  readerConfig = grant(cluster, 'read');
  const writerConfig = grant(cluster, 'write');
  await cluster.heal();
  store = await cluster.connect();
  await store.setBucketSettings('kept', { lock: { mode: 'governance', forMs: HOUR } });
  first = (await store.put('kept/notes/a', 'one')).versionId;
  await store.put('kept/notes/a', 'second');
  await store.put('plain', '');
  site = await ConsoleSite.start(writerConfig);
  await openPage(() => site);
});

afterAll(async () => {
  await site?.stop();
  await cluster?.stop();
});

test('an earlier version is read, and is put back only over the one that the user saw', async () => {
  for (const name of ['Objects', 'kept/', 'notes/']) await visit(name);
  await button('a').click();
  await textOf(region('Versions')).toMatch(/Current 6 B .* Governance until .* 3 B · Version/);
  expect(await downloadFirst()).toBe('one');
  await store.put('kept/notes/a', 'unseen');
  await putBackFirst();
  await textOf(page.getByRole('alert')).toContain('has changed since it was listed');
  await button('Cancel').click();
  const { version } = await store.stat('kept/notes/a');
  await button('List again').click();
  await textOf(region('Details').locator('dl').first()).toContain(`Version ${version}`);
  await putBackFirst();
  await textOf(region('Versions')).toContain('Current 3 B');
  expect(await historyOf(store, 'kept/notes/')).toEqual(['a=one', 'a=unseen', 'a=second', 'a=one']);
});

test('a delete says whether it is for good, and a deleted key is found and brought back', async () => {
  await button('Delete a').click();
  await textOf(page.getByRole('dialog')).toMatch(/^Delete\? kept\/notes\/a It is kept as a version/);
  await button('Delete').click();
  await row('a').waitFor({ state: 'detached' });
  await visit('Objects');
  await button('Delete plain').click();
  await textOf(page.getByRole('dialog')).toMatch(/^Delete for good\? plain Cancel/);
  await button('Cancel').click();

  await page.getByLabel('Show deleted').check();
  for (const name of ['kept/', 'notes/']) await visit(name);
  await button('a Deleted').click();
  await textOf(region('Versions')).toContain('Deleted · Version');
  await putBackFirst();
  await textOf(row('a')).toMatch(/^ ?a 3 B/);
});

test('a reader pages through the versions and reads them, but cannot put one back', async () => {
  await Promise.all(Array.from({ length: 20 }, () => store.put('kept/notes/a', 'later')));
  await page.goto('about:blank');
  await site.stop();
  site = await ConsoleSite.start(readerConfig);
  await page.goto(`${site.url}#objects?folder=kept/notes/`);
  await button('a').click();
  await button('Show older').click();
  expect(await downloadFirst()).toBe('one');
  expect(await region('Versions').getByRole('listitem').count()).toBe(26);
  expect(await page.getByRole('button', { name: 'Put back' }).count()).toBe(0);
  const { key, version } = await store.stat('kept/notes/a');
  await expect(site.ask('POST', 'restore', { key, version, versionId: first })).rejects.toMatchObject({
    status: 403,
  });
});
