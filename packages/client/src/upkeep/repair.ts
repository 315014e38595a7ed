import { sleep } from '@rdcds/platform';
import { MAX_PAGE_ENTRIES, MIB, type NodeStatus, RdcdsError } from '@rdcds/protocol';
import type { RepairOptions } from '../api/options.js';
import type { RepairReport } from '../api/results.js';
import { Deadline } from '../calls/deadline.js';
import type { Task } from '../calls/task.js';
import type { ChangeContext } from '../changing/change.js';
import { asFault } from '../connecting/faults.js';
import { type Damage, rebuildShare } from './rebuild.js';
import { askEveryNode, statusOf } from './status.js';
import { Sweep } from './sweep.js';

const RECOVERY_WAIT_MS = 30_000;
const RECOVERY_POLL_MS = 200;

/** Rebuilds every share that its node knows to be damaged. */
export async function repair(context: ChangeContext, options: RepairOptions): Promise<RepairReport> {
  const { cluster } = context;
  const { nodes } = cluster.shape;
  if ((options.node ?? 1) > nodes) {
    throw new RdcdsError('INVALID_ARGUMENT', `There is no node ${options.node}: this cluster has ${nodes}.`);
  }
  const targets = options.node === undefined ? Array.from(cluster.urls.keys()) : [options.node - 1];
  const sweep = new Sweep(context, options);
  const report = { repaired: 0, bytes: 0 };
  const unreachable = new Set<number>();

  async function* damagedOn(node: number): AsyncGenerator<Damage> {
    for (let after: number | undefined = 0; after !== undefined; ) {
      try {
        const call = { after, limit: MAX_PAGE_ENTRIES };
        const page: { key: string; created: number }[] = (
          await cluster.call(node, 'damaged', call, { weightBytes: MIB })
        ).value;
        for (const damage of page) {
          // Throws if the node has gone, so that no more shares are rebuilt for it in vain.
          if (cluster.suspects.has(node)) await statusOf(cluster, node);
          yield { node, ...damage };
        }
        after = page[MAX_PAGE_ENTRIES - 1]?.created;
      } catch (error) {
        asFault(error);
        unreachable.add(node + 1);
        return;
      }
    }
  }

  await sweep.task.complete(async () => {
    await askEveryNode(cluster);
    const statuses = await Promise.all(targets.map((node) => recoveredStatus(context, sweep.task, node)));
    sweep.totalObjects = statuses.reduce((sum, known) => sum + (known?.damaged ?? 0), 0);
    for (const [index, node] of targets.entries()) {
      if (statuses[index]?.recovering !== false) unreachable.add(node + 1);
      if (!statuses[index]) continue;
      const visit = async (damage: Damage, task: Task): Promise<void> => {
        const bytes = await rebuildShare(context, task, damage, (done) => sweep.advance(task, done));
        if (bytes === undefined) return;
        report.repaired++;
        report.bytes += bytes;
      };
      await sweep.each(damagedOn(node), visit, node);
    }
  });
  return { ...report, failed: sweep.failed, unreachable: [...unreachable].sort((a, b) => a - b) };
}

/** Waits until a node knows what it lacks, which takes a moment after it has lost its disk. Undefined if it is down. */
async function recoveredStatus(
  { cluster, catalog }: ChangeContext,
  task: Task,
  node: number,
): Promise<NodeStatus | undefined> {
  const { runtime } = cluster;
  const deadline = new Deadline(runtime, RECOVERY_WAIT_MS);
  try {
    for (;;) {
      // A node answers this only once it has caught up, and it fails at once for a role that may not repair.
      const fault = await cluster
        .call(node, 'damaged', { after: 0, limit: 1 })
        .then(() => undefined, asFault);
      // The node may just be cut off. If the whole cluster lacks a quorum, the repair ends here.
      if (fault?.code === 'NO_QUORUM') await catalog.checkQuorum();
      const current = await statusOf(cluster, node);
      const recovering = current.recovering || fault !== undefined;
      if (!recovering || deadline.hasPassed()) return { ...current, recovering };
      await sleep(runtime, RECOVERY_POLL_MS);
      task.check();
    }
  } catch (error) {
    asFault(error);
    return undefined;
  }
}
