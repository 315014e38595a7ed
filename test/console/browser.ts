import { execFileSync } from 'node:child_process';
import { type Browser, chromium } from 'playwright-core';

export function launchBrowser(): Promise<Browser> {
  const executablePath = process.env.CHROMIUM ?? String(execFileSync('which', ['chromium'])).trim();
  // Playwright itself turns off the browser's own traffic, such as updates and sync.
  return chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
}
