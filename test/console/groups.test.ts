import { onTestFinished, test } from 'vitest';
import { polled, Sandbox } from '../cli/command.js';
import { SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { launchBrowser } from './browser.js';
import { ConsoleSite } from './site.js';

const sandbox = new Sandbox();

test('each group has its keeper, and the last transfer is drawn under the group that has its key', async () => {
  const groups = await Promise.all([1, 2].map(() => TestCluster.start({ flags: SMALL_SHAPE })));
  onTestFinished(async () => void (await Promise.all(groups.map((group) => group.stop()))));
  const config = groups[0].clientConfig;
  await sandbox.ok(['group', 'add', groups[1].clientConfig, '--config', config]);
  await sandbox.ok(['group', 'move', '--to', '2', '--from', 'm', '--config', config]);
  const site = await ConsoleSite.start(config);
  onTestFinished(async () => void (await site.stop()));
  const browser = await launchBrowser();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  await page.goto(site.url);

  const headingsOver = (text: string) =>
    polled(() =>
      page.locator('section', { hasText: text }).getByRole('heading', { level: 1 }).allInnerTexts(),
    );
  await headingsOver('Start a keeper').toEqual([1, 2].map((group) => `Group ${group}: All 3 nodes are up`));
  await headingsOver('Last transfer').toEqual(['Group 1: All 3 nodes are up']);
  for (const [key, group] of [
    ['zebra', 2],
    ['aardvark', 1],
  ]) {
    await site.ask('PUT', 'object', { key, version: 0 }, 'x');
    await headingsOver(key).toEqual([`Group ${group}: All 3 nodes are up`]);
  }
});
