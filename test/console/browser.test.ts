// One visit in real Chromium. Each test goes on from where the last one left the page and the cluster.
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Store } from '@rdcds/client';
import type { Locator } from 'playwright-core';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { TestCluster } from '../harness/cluster.js';
import { ConsoleSite, grant } from './site.js';
import { button, drop, openPage, page, region, row, textOf, upload, visit } from './visit.js';

const MARKUP = '<img src=x onerror=alert(1)><script>alert(2)<script>';
const content = randomBytes(3_000_000);

let cluster: TestCluster;
let store: Store;
let site: ConsoleSite;
let readerConfig: string;

const node = (number: number): Locator => page.getByRole('listitem', { name: `Node ${number}`, exact: true });
const focused = () => textOf(page.locator(':focus'));

async function download(name: string): Promise<{ name: string; bytes: Buffer }> {
  const [saved] = await Promise.all([page.waitForEvent('download'), button(`Download ${name}`).click()]);
  return { name: saved.suggestedFilename(), bytes: readFileSync(await saved.path()) };
}

beforeAll(async () => {
  cluster = await TestCluster.create({ flags: ['--quota', '64MiB'], epochMs: 1000 });
  readerConfig = grant(cluster, 'read', 'album/');
  await cluster.heal();
  store = await cluster.connect();
  site = await ConsoleSite.start(cluster.clientConfig);
  await openPage(() => site);
});

afterAll(async () => {
  await site?.stop();
  await cluster?.stop();
});

test('it shows the nodes, what is possible, and what one more failure would change', async () => {
  await textOf(node(1)).toMatch(/Up Small.* of 64 MiB .* Release \d/);
  await textOf(node(7)).toMatch(/Up Large.* No quota/);
  expect([await node(1).locator('.meter').count(), await node(7).locator('.meter').count()]).toEqual([1, 0]);
  await textOf(node((await store.status()).leader)).toContain('Leader');
  await textOf(row('Write')).toMatch(/At secrecy 2.*At secrecy 1/);
  await textOf(row('Verify')).toMatch(/At level 2.*At level 1/);
});

test('a file is uploaded, a node is killed and seen to go down, and the same bytes come back', async () => {
  await visit('Objects');
  const [chooser] = await Promise.all([page.waitForEvent('filechooser'), button('Upload').click()]);
  await chooser.setFiles({ name: 'film.bin', mimeType: 'video/mp4', buffer: content });
  await textOf(region('Transfers')).toContain('1 of 1 transfer done');
  await textOf(region('Last transfer')).toMatch(
    /at secrecy 2 1 490.5 KiB 2 490.5 KiB 3 1.9 MiB .* exactly the optimum/,
  );

  await visit('Cluster');
  await cluster.kill(4);
  await textOf(node(4)).toMatch(/Down Large Connection refused/i);
  await textOf(row('Write')).toMatch(/At secrecy 1.*Only at secrecy 0/);
  await textOf(row('Verify')).toMatch(/At level 1.*No Needs 6 nodes/);
  await textOf(row('Read')).toMatch(/Yes 1 node to spare Yes, unverified/);
  await button('Run scrub').click();
  await textOf(region('Maintenance').getByRole('status')).toMatch(
    /Found no problem on the nodes that answered\. Node 4 was not checked/,
  );
  expect(await region('Maintenance').locator('.icon-warning').count()).toBe(0);

  await visit('Objects');
  const saved = await download('film.bin');
  expect([saved.name, content.equals(saved.bytes)]).toEqual(['film.bin', true]);
  await textOf(region('Last transfer')).toMatch(
    /verified at level 1 .* 4 out .* sent exactly the optimum without node 4/,
  );
  await textOf(region('Transfers')).toContain('2 of 2 transfers done');
  await button('Close transfers').click();
});

test('keys and attributes made of HTML stay text, and a stored page is saved, not run', async () => {
  const key = `${MARKUP}.html`;
  await store.put(key, MARKUP, { attributes: { 'content-type': 'text/html', [MARKUP]: `${MARKUP}!` } });
  await store.put(`${MARKUP}?#%/gpj\u202e.exe`, '');
  await button('List again').click();
  await button(key).click();
  await textOf(region('Details')).toContain(`${MARKUP} ${MARKUP}!`);
  expect(String((await download(key)).bytes)).toBe(MARKUP);
  await textOf(region('Last transfer')).toContain(key);
  expect(await page.locator('body img, body script').count()).toBe(0);

  await visit(`${MARKUP}?#%/`);
  await textOf(page.getByRole('heading', { level: 1 })).toContain(`${MARKUP}?#%`);
  await textOf(page.getByRole('row')).toContain('gpjU+202E.exe');
  expect(await page.locator('body img, body script').count()).toBe(0);
  await button('Close transfers').click();
});

test('a folder is dropped, searched, and replaced only on request', async () => {
  const folder = join(cluster.root, 'album');
  mkdirSync(join(folder, 'summer'), { recursive: true });
  writeFileSync(join(folder, 'cover.txt'), 'new');
  writeFileSync(join(folder, 'summer', 'lake.txt'), 'lake');
  await store.put('album/cover.txt', 'old');
  const cover = async (): Promise<string> =>
    Buffer.from((await store.get('album/cover.txt')).data).toString();
  await visit('Objects');
  await row('film.bin').waitFor();
  await drop(folder);
  await textOf(region('Transfers')).toMatch(/1 of 2 transfers done This key exists/);
  expect(await cover()).toBe('old');
  await button('Replace').click();
  await textOf(region('Transfers')).toContain('2 of 2 transfers done');
  expect(await cover()).toBe('new');
  await focused().toContain('2 of 2 transfers done');
  await button('Close transfers').click();
  await focused().toBe('Objects');

  await page.getByRole('searchbox').fill('album/s');
  await textOf(page.locator('tbody')).toMatch(/^ ?album\/summer\/lake.txt 4 B[^/]*$/);
  await page.getByRole('searchbox').fill('');
});

test('an object is renamed and deleted by keyboard', async () => {
  await store.put('draft', 'words');
  await button('List again').click();
  await button('draft').focus();
  for (const key of ['Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  await page.getByRole('dialog').waitFor();
  await page.keyboard.type('film.bin\n');
  await textOf(page.getByRole('alert')).toContain('That key exists');
  await page.keyboard.type('.txt\n');
  await row('draft').waitFor({ state: 'detached' });
  await focused().toMatch(/^film\.bin ?$/);
  await button('Delete film.bin.txt').press('Enter');
  expect((await store.stat('film.bin.txt')).size).toBe(5);
  await page.getByRole('dialog').waitFor();
  for (const key of ['Tab', 'Enter']) await page.keyboard.press(key);
  await row('film.bin.txt').waitFor({ state: 'detached' });
  await expect(store.stat('film.bin.txt')).rejects.toMatchObject({ code: 'NOT_FOUND' });
  await focused().toMatch(/^film\.bin ?$/);
});

test('the transfers count every upload and download until they are closed', async () => {
  await upload('one');
  await textOf(region('Transfers')).toContain('1 of 1 transfer done');
  await download('one');
  await upload('two');
  await textOf(region('Transfers')).toBe(
    '3 of 3 transfers done two 3 B uploaded one 3 B downloaded one 3 B uploaded',
  );
});

test('a transfer that needs an answer comes first, and the panel hides neither the focus nor the end of the page', async () => {
  await upload('one');
  await textOf(region('Transfers')).toContain('Replace one Exists two 3 B uploaded');
  await download('two');
  await textOf(region('Transfers')).toContain('Replace one Exists two 3 B downloaded two 3 B uploaded');
  const usual = page.viewportSize();
  for (const width of [340, usual.width]) {
    await page.setViewportSize({ width, height: 500 });
    const expectAbovePanel = async (locator: Locator): Promise<void> => {
      const { y, height } = await locator.boundingBox();
      expect(Math.floor(y + height)).toBeLessThanOrEqual((await region('Transfers').boundingBox()).y);
    };
    await button('List again').focus();
    await page.evaluate('scrollTo(0, 0)');
    await button('Delete film.bin').focus();
    await expectAbovePanel(button('Delete film.bin'));
    await page.evaluate('scrollTo(0, document.body.scrollHeight)');
    await expectAbovePanel(page.getByRole('main'));
  }
  await page.setViewportSize(usual);
  await button('Close transfers').click();
});

test('an object below full secrecy is marked, also where the column is hidden', async () => {
  const mark = (name: string) => textOf(row(name).locator('.badge.warn:visible'));
  await mark('one').toBe('1 of 2');
  await mark('film.bin').toBe('');
  const usual = page.viewportSize();
  await page.setViewportSize({ width: 340, height: 700 });
  await mark('one').toBe('Secrecy 1 of 2');
  await page.setViewportSize(usual);
  await button('one').click();
  await textOf(region('Details')).toContain('Its secrecy is 1 of a possible 2. A refresh raises it');
  await button('Close details').click();
});

test('a new key that ends in a slash moves the object into that folder', async () => {
  await button('Rename two').click();
  await page.getByLabel('New key').fill('album/');
  await page.keyboard.press('Enter');
  await row('two').waitFor({ state: 'detached' });
  expect((await store.stat('album/two')).size).toBe(3);
});

test('a dialog changes neither a key that was not edited, nor an object that is newer than its row', async () => {
  await store.put('two\nlines', 'old');
  await button('List again').click();
  await page.getByRole('button', { name: /^Rename two/ }).click();
  await page.getByLabel('New key').press('Enter');
  await page.getByRole('dialog').waitFor({ state: 'detached' });
  await page.getByRole('button', { name: /^Delete two/ }).click();
  await store.append('two\nlines', 'er');
  await page.getByRole('dialog').getByRole('button', { name: 'Delete' }).click();
  await textOf(page.getByRole('alert')).toContain('has changed since it was listed');
  await page.keyboard.press('Escape');
  expect(await store.delete('two\nlines')).toEqual({ deleted: true });
});

test('a vector shows its contributions, and its plot once it can be read', async () => {
  await store.createVector('votes', { length: 1000, limit: 10, minContributions: 2 });
  const values = Array.from({ length: 1000 }, (_, index) => ({ 500: 7, 998: -3 })[index] ?? 1);
  await store.add('votes', values);
  await button('List again').click();
  await button('votes 1 contribution').click();
  await textOf(region('Details')).toMatch(/1 contribution .* Nobody can read the sum/);
  await store.add('votes', values);
  await store.closeVector('votes');
  await page.getByRole('img', { name: 'The sum of 2 contributions, from -6 to 14' }).waitFor();
  await textOf(page.getByRole('figure')).toBe('14 0 -6 0 999 The sum at each index, 3 elements to a point');
});

test('the plot of a short vector is not stretched, which would smear its bars', async () => {
  await store.createVector('short', { length: 3, limit: 10 });
  await store.add('short', [1, -2, 3]);
  await button('List again').click();
  await button('short 1 contribution').click();
  const plot = page.getByRole('img', { name: 'from -2 to 3' });
  const stretch = await plot.evaluate((svg: SVGSVGElement) => svg.getScreenCTM().a / svg.getScreenCTM().d);
  expect(Math.max(stretch, 1 / stretch)).toBeLessThan(2);
  await textOf(page.getByRole('figure')).toBe('3 0 -2 0 1 2 The sum at each index');
});

test('the plot leaves out the label of zero where it would overlap another', async () => {
  await store.add('short', [9, 1, 0]);
  await button('List again').click();
  await textOf(page.getByRole('figure')).toBe('10 -1 0 1 2 The sum at each index');
});

test('a vector shows who has added, and who has not', async () => {
  const { name } = await store.whoami();
  await store.createVector('round', { length: 1, limit: 1, contributors: [name, 'north', 'south'] });
  await store.add('round', [1]);
  await button('List again').click();
  await button('round 1 contribution').click();
  await textOf(region('Details')).toContain(`Added ${name} Not yet added north, south`);
  await store.delete('round');
});

test("the planner follows the cluster's dead node, and gives the paper's costs", async () => {
  await visit('Planner');
  await textOf(row('Read')).toBe('Read 5 1.67×');
  await page.getByLabel('Node 4 is up').check();
  await page.getByLabel('Node 1 is up').uncheck();
  await page.getByLabel('Write, secrecy 1').check();
  await textOf(region('Staircase')).toMatch(
    /Moves 81 symbols for a stripe of 36.* Node 1 out Node 2 6 Node 3 15/,
  );
  await textOf(row('Write, secrecy 2')).toContain('Refused');
  await page.getByLabel('Small nodes', { exact: true }).fill('5');
  await textOf(page.getByRole('alert')).toMatch(
    /No such shape.*only small nodes, .* lower storage factor to 5/,
  );
  await button('Storage factor: one less').click();
  await textOf(row('Write, secrecy 0')).toBe('Write, secrecy 0 7 Refused');
  await textOf(page.getByRole('main')).not.toContain('needs a majority');
  await button('Reset to this cluster').click();
  await page.getByLabel('Read threshold', { exact: true }).fill('3');
  await textOf(page.getByRole('main')).toContain('fewer than 4 nodes, but the catalog needs a majority');
});

test('a blank disk counts in what is possible', async () => {
  await visit('Cluster');
  await cluster.wipe(4);
  await cluster.heal();
  await textOf(node(4)).toMatch(/Up .* \d+ damaged share/);
  await textOf(row('Verify')).toMatch(/At level 1.*Not every object Damage on node 4/);
  await cluster.kill(6, 7);
  await textOf(row('Read')).toMatch(/^Read Not every object Damage on node 4 No Needs 5 nodes/);
  await cluster.heal();
  await textOf(row('Verify')).toMatch(/^Verify At level 1/);
});

test('a node that lost its disk is repaired, and the rest refreshed and scrubbed', async () => {
  for (const [kind, summary] of [
    ['repair', /Rebuilt [1-9]\d* share/],
    ['refresh', /refreshed [1-9]/],
    ['scrub', /Scrub Checked [1-9]/],
  ] as const) {
    await button(`Run ${kind}`).click();
    await textOf(region('Maintenance').getByRole('status')).toMatch(summary);
    await textOf(region('Maintenance')).toContain('Found no problem.');
  }
  await textOf(node(4)).not.toContain('damaged');
  expect((await store.status()).belowFullSecrecy).toBe(0);
});

test('no view is wider than a narrow screen, and dark follows the system', async () => {
  const background = () => page.evaluate('getComputedStyle(document.documentElement).backgroundColor');
  const light = await background();
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await background()).not.toBe(light);
  await page.setViewportSize({ width: 340, height: 700 });
  for (const [view, last] of [
    ['Objects', 'film.bin'],
    ['Planner', 'Read'],
    ['Cluster', 'Write'],
  ]) {
    await visit(view);
    await row(last).waitFor();
    expect(await page.evaluate('document.documentElement.scrollWidth'), view).toBe(340);
  }
  // Not even the longest figure is wider than its node's column.
  const overhangs = await region('Last transfer')
    .locator('li small')
    .evaluateAll((labels) =>
      labels.map((label) => {
        label.textContent = label.textContent.replace(/^[\d.]+/, '1023.9');
        return label.scrollWidth > label.closest('li').clientWidth;
      }),
    );
  expect(overhangs).toEqual(Array(7).fill(false));
});

test('a console that has stopped is not taken for a healthy cluster', async () => {
  await site.stop();
  await textOf(page.getByRole('alert')).toContain('The console does not answer');
  expect(await page.getByText('7 of 7 up').count()).toBe(0);
  await page.goto('about:blank');
});

test('a reader starts at its prefix, and is offered no change', async () => {
  site = await ConsoleSite.start(readerConfig);
  await page.goto(site.url);
  await textOf(page.getByRole('banner')).toContain('Role read in album/');
  for (const kind of ['repair', 'scrub', 'refresh'])
    expect(await button(`Run ${kind}`).isDisabled()).toBe(true);
  await visit('Objects');
  expect(String((await download('cover.txt')).bytes)).toBe('new');
  expect(await page.getByRole('button', { name: /Upload|Rename|Delete/ }).count()).toBe(0);
});
