// In real Chromium: choices that must hold, transfers that fail or are stopped, long folders and odd input.
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Store } from '@rdcds/client';
import pLimit from 'p-limit';
import type { Locator } from 'playwright-core';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { polled } from '../cli/command.js';
import { TestCluster } from '../harness/cluster.js';
import { ConsoleSite } from './site.js';
import { button, drop, openPage, page, region, row, textOf, upload, visit } from './visit.js';

const DESKTOP = { width: 1280, height: 720 };
const PHONE = { width: 360, height: 640 };
const content = randomBytes(200_000);
const numbered = (count: number): string[] =>
  Array.from({ length: count }, (_, index) => String(1000 + index));

let cluster: TestCluster;
let store: Store;
let site: ConsoleSite;

const transfers = (): Locator => region('Transfers');

async function openFolder(folder: string): Promise<void> {
  await page.goto(`${site.url}#objects?${new URLSearchParams({ folder })}`);
  await button('List again').waitFor();
}

/** Gives the path of a new folder on disk, in which each file holds its own name. */
function folderOf(name: string, files: string[]): string {
  for (const file of files) {
    const path = join(cluster.root, name, file);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, file);
  }
  return join(cluster.root, name);
}

async function keysUnder(prefix: string): Promise<string[]> {
  const keys: string[] = [];
  for await (const { key } of store.list({ prefix })) keys.push(key);
  return keys;
}

/** Whether its top and its foot are on the screen, with nothing over them and no scrolling. */
const isInSight = (locator: Locator) =>
  polled(() =>
    locator.evaluate((element) => {
      const { left, top, bottom } = element.getBoundingClientRect();
      return [top + 2, bottom - 2].every((y) => element.contains(document.elementFromPoint(left + 2, y)));
    }),
  );

beforeAll(async () => {
  cluster = await TestCluster.start({ epochMs: 1000 });
  store = await cluster.connect();
  await pLimit(32).map(numbered(410), (name) => store.put(`long/${name}`, name));
  site = await ConsoleSite.start(cluster.clientConfig);
  await openPage(() => site);
});

beforeEach(async () => {
  await cluster.heal();
  await site.ask('GET', 'status');
  await page.setViewportSize(DESKTOP);
  await page.evaluate('sessionStorage.clear()');
  await page.goto('about:blank');
  await openFolder('');
});

afterAll(async () => {
  await site?.stop();
  await cluster?.stop();
});

test('a folder is picked by keyboard, on a phone', async () => {
  await page.setViewportSize(PHONE);
  await isInSight(button('Upload folder').locator('svg')).toBe(true);
  const [chooser] = await Promise.all([
    page.waitForEvent('filechooser'),
    button('Upload folder').press('Enter'),
  ]);
  await chooser.setFiles(folderOf('picked', ['a.txt', 'below/b.txt']));
  await textOf(transfers()).toContain('2 of 2 transfers done');
  expect(await keysUnder('picked')).toEqual(['picked/a.txt', 'picked/below/b.txt']);
});

test("Compact and the planner's shape hold across views and a reload", async () => {
  await page.getByLabel('Compact').check();
  await visit('Planner');
  await page.getByLabel('Nodes', { exact: true }).fill('8');
  await page.getByLabel('Node 3 is up').uncheck();
  await visit('Cluster');
  await page.reload();
  await visit('Planner');
  expect(await page.getByLabel('Nodes', { exact: true }).inputValue()).toBe('8');
  expect(await page.getByLabel('Node 3 is up').isChecked()).toBe(false);
  await visit('Objects');
  await upload('ticked', content);
  await textOf(transfers()).toContain('1 of 1 transfer done');
  expect((await store.stat('ticked')).compact).toBe(true);
});

test('a compact object stays so when it is replaced, unless the user clears the box and is told', async () => {
  await store.put('small', content, { compact: true });
  await upload('small', content);
  await textOf(transfers()).toContain('It stays compact.');
  await button('Replace').click();
  await textOf(transfers()).toContain('1 of 1 transfer done');
  expect((await store.stat('small')).compact).toBe(true);

  await page.getByLabel('Compact', { exact: true }).check();
  await page.getByLabel('Compact', { exact: true }).uncheck();
  await upload('small', content);
  await textOf(transfers()).toContain('It is compact, and becomes plain.');
  await button('Replace').click();
  await textOf(transfers()).toContain('2 of 2 transfers done');
  expect((await store.stat('small')).compact).toBe(false);
});

test('a download from far down that fails says so in view, and a retry clears that', async () => {
  await openFolder('long/');
  await button('Download 1150').scrollIntoViewIfNeeded();
  await cluster.kill(5, 6, 7);
  await button('Download 1150').click();
  await textOf(transfers().getByRole('alert')).toContain('needs 5 of 7 nodes');
  await isInSight(transfers().getByRole('alert')).toBe(true);
  await cluster.heal();
  await site.ask('GET', 'status');
  const [saved] = await Promise.all([page.waitForEvent('download'), button('Retry long/1150').click()]);
  expect(readFileSync(await saved.path(), 'utf8')).toBe('1150');
  await textOf(transfers()).toContain('1 of 1 transfer done');
  await polled(() => page.getByRole('alert').count()).toBe(0);
});

test('an upload of 450 files that is stopped says how many were stored, and can go on', async () => {
  // However fast the machine is, the upload cannot end before the click.
  let passed = 0;
  await page.route('**/api/object?*version=*', (route) => passed++ < 100 && route.continue());
  onTestFinished(() => page.unrouteAll());
  async function stopAfter(least: number): Promise<number> {
    await polled(async () => (await keysUnder('bulk/')).length).toBeGreaterThan(least);
    await button('Stop uploads').click();
    await textOf(transfers()).toMatch(/\d+ files were stored/);
    const stored = (await keysUnder('bulk/')).length;
    await textOf(transfers()).toContain(`${stored} files were stored, and ${450 - stored} not.`);
    return stored;
  }
  await drop(folderOf('bulk', numbered(450)));
  const stored = await stopAfter(10);
  passed = 0;
  await button('Resume').click();
  await stopAfter(stored);
});

test('an upload that fails can be retried, and on a phone the newest error is in view', async () => {
  await page.setViewportSize(PHONE);
  await cluster.kill(6, 7);
  for (const name of ['first', 'second', 'third']) {
    await upload(name);
    const failure = transfers().getByRole('listitem').filter({ hasText: name }).getByRole('alert');
    await textOf(failure).toContain('needs 6 of 7 nodes');
    await isInSight(failure).toBe(true);
  }
  await cluster.heal();
  await site.ask('GET', 'status');
  await button('Retry first').click();
  await textOf(transfers()).toContain('1 of 3 transfers done, 2 failed');
  await button('Retry all').click();
  await textOf(transfers()).toContain('3 of 3 transfers done');
  expect(Buffer.from((await store.get('second')).data).toString()).toBe('second');
});

test('Next shows the top of the next page, which a reload, Back and a new visit find again', async () => {
  await openFolder('long/');
  for (const first of ['1200', '1400']) {
    await button('Next').click();
    await isInSight(button(first)).toBe(true);
  }
  await page.reload();
  await textOf(page.getByRole('navigation', { name: 'Pages' })).toContain('Page 3');
  await button('Previous').click();
  await isInSight(button('1200')).toBe(true);
  await page.goBack();
  await button('1400').waitFor();

  // A new tab has only the address.
  await page.evaluate('sessionStorage.clear()');
  await page.reload();
  await button('1400').waitFor();
  await button('First').click();
  await isInSight(button('1000')).toBe(true);
  await page.getByRole('searchbox').pressSequentially('1409');
  await page.reload();
  await textOf(page.locator('tbody .name')).toMatch(/^1409 ?$/);
});

test("a sum's row and its details give one count", async () => {
  await store.createVector('sum', { length: 2, limit: 10 });
  await button('List again').click();
  await button('sum 0 contributions').click();
  await textOf(region('Details')).toContain('0 contributions');
  await store.add('sum', [1, 2]);
  await textOf(region('Details')).toContain('1 contribution');
  expect(await row('sum').innerText()).toContain('1 contribution');
  await button('Close details').click();
  expect(await row('sum').innerText()).toContain('1 contribution');
});

test('keys that differ only by what cannot be seen are told apart', async () => {
  const names = [
    'a b',
    'a b ',
    ' a b',
    'a  b',
    'a\u00a0b',
    'a b\u00ad',
    'a b/x',
    'a b /x',
    '\u00e9',
    'e\u0301',
  ];
  await Promise.all([...names, '👩‍💻 ❤️'].map((name) => store.put(`alike/${name}`, '')));
  await openFolder('alike/');
  await polled(() => page.locator('tbody .name').count()).toBe(names.length + 1);
  const seen = (await page.locator('tbody .name').allInnerTexts()).map((text) =>
    text.normalize().replaceAll('\u00ad', '').replace(/\s+/g, ' ').replace(' /', '/').trim(),
  );
  expect(new Set(seen).size).toBe(names.length + 1);
  expect(seen).toEqual(expect.arrayContaining(['a b', '\u00e9', '👩‍💻 ❤️']));
  expect(await button('Delete a b').count()).toBe(1);
});

test('a rename to a slash moves the object to the top level', async () => {
  await Promise.all(['deep/down/one', 'deep/down/two'].map((key) => store.put(key, '')));
  await openFolder('deep/down/');
  for (const [name, typed, key] of [
    ['one', '/', 'one'],
    ['two', '/deep/', 'deep/two'],
  ]) {
    await button(`Rename ${name}`).click();
    await page.getByLabel('New key').fill(typed);
    await page.keyboard.press('Enter');
    await row(name).waitFor({ state: 'detached' });
    expect(await keysUnder(key)).toEqual([key]);
  }
  expect(await keysUnder('/')).toEqual([]);
});

test('the planner refuses a number that is out of range, and plans no other in its place', async () => {
  await visit('Planner');
  for (const typed of ['999', '0', '2.5']) {
    await page.getByLabel('Storage factor', { exact: true }).fill(typed);
    await textOf(page.getByRole('alert')).toBe(
      `Storage factor must be a whole number from 1 to 32, not ${typed}.`,
    );
    expect(await region('Staircase').count()).toBe(0);
  }
});

test('a file that is dropped on Cluster is neither opened nor stored', async () => {
  await visit('Cluster');
  await region('Maintenance').waitFor();
  // The browser opens the file unless the page takes charge of the drag.
  await page.evaluate(`addEventListener('dragover', (event) =>
    setTimeout(() => { window.isTaken = event.defaultPrevented; }))`);
  await drop(join(folderOf('stray', ['stray.txt']), 'stray.txt'));
  await polled(() => page.evaluate('window.isTaken')).toBe(true);
  expect([page.context().pages().length, await keysUnder('stray')]).toEqual([1, []]);
});
