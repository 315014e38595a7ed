import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_EPOCH_MS, KIB } from '@rdcds/protocol';
import type { Store } from 'rdcds';
import { type Load, runEach, runLoad } from '../measure/load.js';
import { printFigure, printHeading } from '../measure/report.js';
import { alternate, median } from '../measure/samples.js';
import { withCluster } from './subject.js';

const IN_FLIGHT = 64;
const KEYS = 1000;
const EXPIRING = 100_000;
const FREEING_MS = 5 * DEFAULT_EPOCH_MS;
const DATA = randomBytes(4 * KIB);

export function benchVersions(): Promise<void> {
  return withCluster([], async ({ store }) => {
    await store.setBucketSettings('versioned', { versioning: 'on' });
    // Filling these keys also warms the nodes up.
    for (const count of [10, 10_000])
      await runEach(IN_FLIGHT, count, () => store.put(`versioned/has-${count}`, DATA));

    let serial = 0;
    const loads = { 'new keys': () => KEYS + serial++, 'keys that exist': () => serial++ % KEYS };
    for (const [name, nextKey] of Object.entries(loads)) {
      const puts = (bucket: string) => async (): Promise<number> => {
        const put = (): Promise<unknown> => store.put(`${bucket}/${nextKey()}`, DATA);
        if (name === 'new keys') return (await runLoad(IN_FLIGHT, 2, put)).perSecond;
        // The nodes free a replaced object some epochs later. So a turn is measured once that has begun, and the next
        // waits until it has ended.
        await runLoad(IN_FLIGHT, FREEING_MS / 1000, put);
        const { perSecond } = await runLoad(IN_FLIGHT, 4, put);
        if (bucket === 'plain') await sleep(FREEING_MS);
        return perSecond;
      };
      const { plain, versioned } = await alternate(5, { plain: puts('plain'), versioned: puts('versioned') });
      printHeading(`4 KiB puts to ${name}, ${IN_FLIGHT} in flight, per second`);
      printFigure('without versioning', plain);
      printFigure('with versioning', versioned);
      printFigure('ratio', versioned.median / plain.median);
    }

    const calls = {
      get: (key: string) => store.get(key),
      'listing of objects': (prefix: string) =>
        store.list({ prefix, pageSize: 1 })[Symbol.asyncIterator]().next(),
      'page of 5 versions': (key: string) =>
        store.listVersions({ key, pageSize: 5 })[Symbol.asyncIterator]().next(),
    };
    printHeading('The rate for a key of 10,000 versions, over that for a key of 10');
    for (const [name, call] of Object.entries(calls)) {
      const rate = (key: string) => async (): Promise<number> =>
        (await runLoad(4, 0.5, () => call(key))).perSecond;
      const { few, many } = await alternate(5, {
        few: rate('versioned/has-10'),
        many: rate('versioned/has-10000'),
      });
      printFigure(name, many.median / few.median);
    }
  });
}

export function benchExpiry(): Promise<void> {
  return withCluster([], async ({ store }) => {
    await store.setBucketSettings('old', { versioning: 'on' });
    await runEach(2 * IN_FLIGHT, EXPIRING + KEYS, (index) => store.put(`old/${index % KEYS}`, 'x'));
    await store.put('read', DATA);
    const before = await samplesWhile(store, async (taken) => taken < 5);
    const startedMs = performance.now();
    await store.setBucketSettings('old', { rules: [{ keepVersionsMs: 1 }] });
    const during = await samplesWhile(store, async () => (await store.status()).versions !== 0);
    const seconds = (performance.now() - startedMs) / 1000;
    const after = await samplesWhile(store, async (taken) => taken < 5);

    const p99Of = (loads: Load[]): number => median(loads.map(({ p99Ms }) => p99Ms));
    printHeading(`Puts and gets of 4 KiB, 4 in flight, while ${EXPIRING} versions expire`);
    printFigure('p99 before and after, ms', p99Of([...before, ...after]));
    printFigure('p99 meanwhile, ms', p99Of(during));
    printFigure('ratio', p99Of(during) / p99Of([...before, ...after]));
    printFigure('versions expired per second', EXPIRING / seconds);
  });
}

async function samplesWhile(store: Store, goesOn: (taken: number) => Promise<boolean>): Promise<Load[]> {
  const samples: Load[] = [];
  while (await goesOn(samples.length))
    samples.push(
      await runLoad(4, 3, (index) =>
        index % 2 ? store.get('read') : store.put(`other/${index % KEYS}`, DATA),
      ),
    );
  return samples;
}
