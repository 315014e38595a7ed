// One key's requests, while other keys hold 600 transfers that stand still.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { MIB } from '@rdcds/protocol';
import { eventually } from '../../test/harness/eventually.js';
import type { S3Access, S3Bucket } from '../../test/harness/s3-client.js';
import { grantAccess, StalledTransfers, type StallKind } from '../../test/harness/stalled-transfers.js';
import { printFigure, printHeading } from '../measure/report.js';
import { peakMemoryMb } from '../measure/usage.js';
import { scaled, withGateway } from './subject.js';

const STALLED = scaled(600);
/** Time for the stalled transfers to take all that they can. */
const SETTLE_MS = scaled(4000);
const LARGE = randomBytes(scaled(64) * MIB);
const CASES: [StallKind, keys: number][] = [
  ['downloads', 1],
  ['uploads', 1],
  ['forms', 1],
  ['downloads', 4],
  ['uploads', 4],
];

async function printTime(name: string, work: () => Promise<unknown>): Promise<void> {
  const startMs = performance.now();
  await work();
  printFigure(`${name}, ms`, performance.now() - startMs);
}

async function printTimes(bucket: S3Bucket): Promise<void> {
  await printTime('a small put and get', () => bucket.put('small', 'x').then(() => bucket.get('small')));
  await printTime(`a put of ${LARGE.length / MIB} MiB`, () => bucket.put('other', LARGE));
  await printTime('four gets of it at once', () => Promise.all([1, 2, 3, 4].map(() => bucket.get('other'))));
}

export function benchStalled(): Promise<void> {
  return withGateway(async ({ cluster, gateway, bucket }) => {
    const others: S3Access[] = [];
    for (const name of ['a', 'b', 'c', 'd']) others.push(await grantAccess(cluster, gateway.access, name));
    await bucket.put('large', LARGE);
    printHeading('Nothing stalled');
    await printTimes(bucket);
    printFigure('peak memory of the gateway, MB', peakMemoryMb(gateway.pid));
    for (const [kind, keys] of CASES) {
      // So that each peak is its own case's.
      await gateway.restart();
      await eventually(() => bucket.client.headObject(bucket.at('large')));
      const stalled = new StalledTransfers();
      try {
        for (const access of others.slice(0, keys))
          await stalled.add(access, kind, Math.ceil(STALLED / keys), bucket.name, 'large');
        await sleep(SETTLE_MS);
        printHeading(`${STALLED} stalled ${kind} of ${keys === 1 ? 'one other key' : `${keys} other keys`}`);
        printFigure('peak memory of the gateway before, MB', peakMemoryMb(gateway.pid));
        await printTimes(bucket);
        printFigure('peak memory of the gateway, MB', peakMemoryMb(gateway.pid));
      } finally {
        stalled.close();
      }
    }
  });
}
