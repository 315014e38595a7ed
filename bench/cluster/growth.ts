import type { Store } from 'rdcds';
import { printFigure, printHeading } from '../measure/report.js';
import { alternate, secondsFor } from '../measure/samples.js';
import { streamOf } from './stream.js';
import { withCluster } from './subject.js';

const ROUNDS = 3;
/** Twelve nodes, with the default shape's slack of 2 and its two constrained nodes. */
const TWELVE_NODES = [
  '--nodes',
  '12',
  '--read-threshold',
  '10',
  '--storage-factor',
  '11',
  '--constrained',
  '2',
];

export function benchGrowth(): Promise<void> {
  return withCluster([], (seven) =>
    withCluster(TWELVE_NODES, async (twelve) => {
      for (const [verb, run] of [
        ['put', put],
        ['get', get],
      ] as const) {
        const { base, wider } = await alternate(ROUNDS, {
          base: () => secondsFor(() => run(seven.store, 1e8)),
          wider: () => secondsFor(() => run(twelve.store, 1e8)),
        });
        const larger = await secondsFor(() => run(seven.store, 1e9));
        printHeading(`One streamed ${verb}, s`);
        printFigure('100 MB on 7 nodes', base);
        printFigure('1 GB on 7 nodes', larger);
        printFigure('100 MB on 12 nodes', wider);
        printFigure('1 GB over 100 MB', larger / base.median);
        printFigure('12 nodes over 7', wider.median / base.median);
      }
    }),
  );
}

async function put(store: Store, bytes: number): Promise<void> {
  await store.put(String(bytes), streamOf(bytes));
}

async function get(store: Store, bytes: number): Promise<void> {
  let received = 0;
  for await (const chunk of (await store.getStream(String(bytes))).stream) received += chunk.length;
  if (received !== bytes) throw new Error(`${received} of ${bytes} bytes came back`);
}
