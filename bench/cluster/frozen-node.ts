import { randomBytes } from 'node:crypto';
import { runLoad } from '../measure/load.js';
import { printFigure, printHeading } from '../measure/report.js';
import { secondsFor } from '../measure/samples.js';
import { withCluster } from './subject.js';

const FROZEN_SECONDS = 5;
const PAUSE_SECONDS = 0.3;

/** Freezes each node in turn with SIGSTOP, and then whichever leads. No put may fail. */
export function benchFrozenNode(): Promise<void> {
  return withCluster([], async ({ cluster, store }) => {
    const data = randomBytes(4096);
    printHeading('The longest put while one node is frozen, s');
    for (const chosen of [...cluster.nodes, undefined]) {
      await cluster.heal();
      await runLoad(1, 1, () => store.put('key', data));
      const { leader } = await store.status();
      const node = chosen ?? leader ?? 1;
      cluster.signal(node, 'SIGSTOP');
      const seconds: number[] = [];
      await runLoad(1, FROZEN_SECONDS, async () =>
        seconds.push(await secondsFor(() => store.put('key', data))),
      );
      cluster.signal(node, 'SIGCONT');
      const pauses = seconds.filter((taken) => taken > PAUSE_SECONDS).length;
      const name = `node ${node}${node === leader ? ', the leader' : ''} (${pauses} of ${seconds.length} puts paused)`;
      printFigure(name, Math.max(...seconds));
    }
  });
}
