import { randomBytes } from 'node:crypto';
import { MIB } from '@rdcds/protocol';
import type { Cost } from 'rdcds';
import { printFigure, printHeading } from '../measure/report.js';
import { trafficBytes } from '../measure/usage.js';
import { withCluster } from './subject.js';

const REPEATS = 8;

/** Counts all that the client's sockets carry, both ways: headers, checksums and the catalog too. */
export function benchTraffic(): Promise<void> {
  return withCluster([], async ({ cluster, store }) => {
    const excess = async (name: string, call: () => Promise<{ cost: Cost }>): Promise<void> => {
      await call();
      const before = trafficBytes();
      let optimalBytes = 0;
      for (let repeat = 0; repeat < REPEATS; repeat++) optimalBytes += (await call()).cost.optimalBytes;
      printFigure(name, 100 * ((trafficBytes() - before) / optimalBytes - 1));
    };
    printHeading("Traffic at the client's sockets over Theorem 1's minimum, %");
    for (const down of [[], [1], [3, 4]]) {
      await cluster.heal();
      await cluster.kill(...down);
      const state = down.length > 0 ? `node ${down.join(' and ')} down` : 'all up';
      for (const size of [1, 16]) {
        const data = randomBytes(size * MIB);
        await excess(`${size} MiB put, ${state}`, () => store.put('key', data, { secrecy: 2 - down.length }));
        await excess(`${size} MiB get, ${state}`, () => store.get('key'));
      }
    }
  });
}
