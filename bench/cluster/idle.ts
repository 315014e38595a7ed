import { setTimeout as sleep } from 'node:timers/promises';
import { printFigure, printHeading } from '../measure/report.js';
import { cpuMs } from '../measure/usage.js';
import { withCluster } from './subject.js';

/** V8 compiles and collects garbage for about this long after a start. */
const SETTLE_MS = 45_000;
const MEASURE_MS = 60_000;

export function benchIdle(): Promise<void> {
  return withCluster([], async ({ cluster, store }) => {
    await store.put('key', 'data');
    await sleep(SETTLE_MS);
    const usedMs = (): number => cluster.nodes.reduce((sum, node) => sum + cpuMs(cluster.pid(node)), 0);
    const before = usedMs();
    await sleep(MEASURE_MS);
    printHeading('Seven idle nodes');
    printFigure('% of one core', (100 * (usedMs() - before)) / MEASURE_MS);
  });
}
