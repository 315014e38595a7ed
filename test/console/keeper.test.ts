// What the console says of the keeper. Each test goes on from the one before.
import { randomBytes } from 'node:crypto';
import type { KeepOptions, Store } from '@rdcds/client';
import { afterAll, beforeAll, test } from 'vitest';
import { TestCluster } from '../harness/cluster.js';
import { ConsoleSite } from './site.js';
import { openPage, region, textOf } from './visit.js';

let cluster: TestCluster;
let store: Store;
let site: ConsoleSite;
let stopKeeper: (() => Promise<void>) | undefined;

const card = () => textOf(region('Keeper'));

function startKeeper(options: KeepOptions = {}): void {
  const stop = new AbortController();
  const keeping = store.keep({ signal: stop.signal, ...options });
  stopKeeper = () => {
    stop.abort();
    return keeping;
  };
}

beforeAll(async () => {
  cluster = await TestCluster.start();
  store = await cluster.connect();
  await Promise.all(
    Array.from({ length: 100 }, (_, index) => store.put(`object-${index}`, randomBytes(3000))),
  );
  site = await ConsoleSite.start(cluster.clientConfig);
  await openPage(() => site);
});

afterAll(async () => {
  await stopKeeper?.();
  await site?.stop();
  await cluster?.stop();
});

test('with no keeper it says so, and leaves the damage to the user', async () => {
  await card().toMatch(/None is running No round of scrub has ended yet .*Start a keeper with `rdcds keep`/);
  await cluster.wipe(3);
  await cluster.heal();
  await card().toContain('Node 3 has 100 damaged shares. Mend it with Repair, below.');
});

test('it shows what a keeper is doing, what is left, and how long that will take', async () => {
  // The limit keeps the repair going until the page has shown it.
  startKeeper({ bytesPerSecond: 100_000 });
  await card().toMatch(/Repairing, \d+ left, about \d+ \w+ .*damaged shares\. The keeper mends it\.$/);
  await stopKeeper();
});

test('once all is mended it gives no advice, and says when the last round of scrub ended', async () => {
  startKeeper();
  await card().toMatch(/^Keeper Running, with nothing to do The last round of scrub ended [^.]*20\d\d[^.]*$/);
});

test('the keeper is to restore the secrecy that an outage cost, but not what was given up by choice', async () => {
  await cluster.kill(6);
  await store.put('thin', 'written while a node was down');
  await card().toContain('1 object below full secrecy. The keeper restores it once every node is up.');
  await cluster.heal();
  await card().not.toContain('below full secrecy');
  await store.put('chosen', 'cheaper', { secrecy: 1 });
  await card().toContain('1 object below full secrecy. Restore it with Refresh.');
});
