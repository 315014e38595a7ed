import { runLoad } from '../measure/load.js';
import { printFigure, printHeading } from '../measure/report.js';
import { alternate } from '../measure/samples.js';
import { withCluster } from './subject.js';
import { runPuts, SMALL } from './workloads.js';

const ROUNDS = 5;
const SECONDS = 2;
const LENGTH = 1000;
const ONES = new Float64Array(LENGTH).fill(1);

export function benchSums(): Promise<void> {
  return withCluster([], async ({ cluster, store }) => {
    await store.createVector('sum', { length: LENGTH, limit: 100, maxContributions: 10_000_000 });
    const add = (): Promise<unknown> => store.add('sum', ONES);
    const { puts, adds } = await alternate(ROUNDS, {
      puts: async () => (await runPuts(store, SMALL, SECONDS)).perSecond,
      adds: async () => (await runLoad(SMALL.inFlight, SECONDS, add)).perSecond,
    });
    printHeading('64 in flight, per second');
    printFigure('4 KiB puts', puts);
    printFigure('adds of 1,000 numbers to one vector', adds);
    printFigure('ratio', adds.median / puts.median);

    const reader = await cluster.connect();
    let longestMs = 0;
    const read = async (): Promise<void> => {
      const startedMs = performance.now();
      const { values, contributions } = await reader.getVector('sum');
      if (values.some((value) => value !== contributions)) throw new Error('the sum and its count disagree');
      longestMs = Math.max(longestMs, performance.now() - startedMs);
    };
    const seconds = ROUNDS * SECONDS;
    const [reads, writes] = await Promise.all([
      runLoad(1, seconds, read),
      runLoad(SMALL.inFlight, seconds, add),
    ]);
    printHeading('One reader of that vector while 64 writers add to it');
    printFigure('adds per second', writes.perSecond);
    printFigure('reads per second, each one exact', reads.perSecond);
    printFigure('longest read, ms', longestMs);
  });
}
