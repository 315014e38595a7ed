import { randomBytes, randomInt } from 'node:crypto';
import { KIB, MIB } from '@rdcds/protocol';
import { runLoad } from '../measure/load.js';
import { printFigure, printHeading } from '../measure/report.js';
import { alternate } from '../measure/samples.js';
import { trafficBytes } from '../measure/usage.js';
import { streamOf } from './stream.js';
import { withCluster } from './subject.js';

const SIZES = { small: MIB, large: 1024 * MIB };

export function benchSmallWrite(): Promise<void> {
  return withCluster([], async ({ store }) => {
    for (const [key, size] of Object.entries(SIZES)) await store.put(key, streamOf(size));
    const data = randomBytes(4 * KIB);
    const writes = (key: keyof typeof SIZES) =>
      runLoad(1, 2, () => store.write(key, randomInt(SIZES[key] - data.length), data));
    const { small, large } = await alternate(5, {
      small: async () => (await writes('small')).perSecond,
      large: async () => (await writes('large')).perSecond,
    });
    const before = trafficBytes();
    const { operations } = await writes('large');
    printHeading('4 KiB writes at random offsets, one at a time, per second');
    printFigure('in a 1 MiB object', small);
    printFigure('in a 1 GiB object', large);
    printFigure('ratio', large.median / small.median);
    printFigure("KB at the client's sockets, each", (trafficBytes() - before) / operations / 1000);
  });
}
