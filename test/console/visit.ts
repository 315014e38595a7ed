// The one page that a file's tests share, and how they find things in it.
import type { Browser, Locator, Page } from 'playwright-core';
import { afterAll, afterEach, expect } from 'vitest';
import { polled } from '../cli/command.js';
import { launchBrowser } from './browser.js';
import type { ConsoleSite } from './site.js';

export let page: Page;
let browser: Browser;
/** Alerts, errors, breaches of the page's policy, new tabs, and requests to anywhere else. */
const surprises: string[] = [];

afterEach(() => expect(surprises.splice(0)).toEqual([]));
afterAll(() => browser?.close());

/** `site` is a function, since a test may start another console. */
export async function openPage(site: () => ConsoleSite): Promise<void> {
  browser = await launchBrowser();
  page = await browser.newPage();
  page.on('dialog', (dialog) => dialog.dismiss().then(() => surprises.push(dialog.message())));
  page.on('pageerror', ({ message }) => surprises.push(message));
  page.on('console', (message) => /Failed to load/.test(message.text()) || surprises.push(message.text()));
  page.on('request', (request) => request.url().startsWith(site().origin) || surprises.push(request.url()));
  page.context().on('page', (tab) => surprises.push(`a new tab at ${tab.url()}`));
  await page.goto(site().url);
}

export const region = (name: string): Locator => page.getByRole('region', { name, exact: true });
export const button = (name: string): Locator => page.getByRole('button', { name, exact: true });
export const visit = (name: string): Promise<void> =>
  page.getByRole('link', { name, exact: true }).first().click();
export const textOf = (locator: Locator) =>
  polled(async () => (await locator.allInnerTexts()).join(' ').replace(/\s+/g, ' '));
export const row = (name: string): Locator =>
  page.getByRole('row').filter({ has: page.getByText(name, { exact: true }) });

export async function upload(name: string, buffer = Buffer.from(name)): Promise<void> {
  const [chooser] = await Promise.all([page.waitForEvent('filechooser'), button('Upload').click()]);
  await chooser.setFiles({ name, mimeType: 'text/plain', buffer });
}

/** As a drag from the system's file manager. */
export async function drop(path: string): Promise<void> {
  const session = await page.context().newCDPSession(page);
  const data = { items: [], files: [path], dragOperationsMask: 1 };
  for (const type of ['dragEnter', 'dragOver', 'drop'] as const)
    await session.send('Input.dispatchDragEvent', { type, x: 300, y: 300, data });
}
