import { sleep } from '@rdcds/platform';
import { type Answer, MIB, type NodeStatus, RdcdsError } from '@rdcds/protocol';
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
/** A node serves nothing else while it lists a page. */
const DAMAGED_PER_PAGE = 256;

/** Rebuilds every share that its node knows to be damaged. */
export async function repair(
  context: ChangeContext,
  options: RepairOptions,
  sweep: Sweep = new Sweep(context, options),
): Promise<RepairReport> {
  const { cluster } = context;
  const { nodes } = cluster.shape;
  if ((options.node ?? 1) > nodes) {
    throw new RdcdsError('INVALID_ARGUMENT', `There is no node ${options.node}: this cluster has ${nodes}.`);
  }
  const targets = options.node === undefined ? Array.from(cluster.urls.keys()) : [options.node - 1];
  const report: Pick<RepairReport, 'repaired' | 'bytes' | 'waiting'> = { repaired: 0, bytes: 0 };
  const unreachable = new Set<number>();

  async function* damagedOn(node: number): AsyncGenerator<Damage> {
    for (let after: number | undefined = 0; after !== undefined; ) {
      try {
        const call = { after, limit: DAMAGED_PER_PAGE };
        const page: Answer<'damaged'> = (await cluster.call(node, 'damaged', call, { weightBytes: MIB }))
          .value;
        for (const damage of page) {
          // Throws if the node has gone, so that no more shares are rebuilt for it in vain.
          if (cluster.suspects.has(node)) await statusOf(cluster, node);
          yield { node, ...damage };
        }
        after = page[DAMAGED_PER_PAGE - 1]?.created;
      } catch (error) {
        asFault(error);
        unreachable.add(node + 1);
        return;
      }
    }
  }

  async function visit(damage: Damage, task: Task): Promise<void> {
    const bytes = await rebuildShare(context, task, damage, (done) => sweep.advance(task, done));
    if (bytes === 'waiting') {
      report.waiting ??= [];
      report.waiting.push({ key: damage.key, node: damage.node + 1 });
    }
    if (typeof bytes !== 'number') return;
    report.repaired++;
    report.bytes += bytes;
  }

  await sweep.task.complete(async () => {
    await askEveryNode(cluster);
    const statuses = await Promise.all(targets.map((node) => recoveredStatus(context, sweep.task, node)));
    const counts = statuses.map((known) => (known?.damaged ?? 0) + (known?.waiting ?? 0));
    sweep.totalObjects = counts.reduce((sum, count) => sum + count, 0);
    for (const [index, node] of targets.entries())
      if (statuses[index]?.recovering !== false) unreachable.add(node + 1);
    const damagedNodes = targets.filter((_, index) => counts[index]);
    const tried = new Set<number>();
    // The objects that have the fewest shares left come first, as they are the nearest to being lost.
    for (let least = damagedNodes.length; least > 0 && !sweep.hasYielded; least--)
      await sweep.each(damagedOnAtLeast(least, damagedNodes.map(damagedOn), tried), visit);
  });
  return { ...report, failed: sweep.failed, unreachable: [...unreachable].sort((a, b) => a - b) };
}

/**
 * Merges the nodes' lists, which ascend by content, and yields the damage of each content that is in `least` of them.
 * `tried` has the contents that an earlier call has yielded, so that one which cannot be repaired fails only once.
 */
async function* damagedOnAtLeast(
  least: number,
  lists: AsyncGenerator<Damage>[],
  tried: Set<number>,
): AsyncGenerator<Damage> {
  const next = async (list: AsyncGenerator<Damage>): Promise<Damage | undefined> => (await list.next()).value;
  const heads = await Promise.all(lists.map(next));
  while (heads.filter(Boolean).length >= least) {
    const created = Math.min(...heads.map((head) => head?.created ?? Number.POSITIVE_INFINITY));
    const damages = heads.filter((head): head is Damage => head?.created === created);
    if (damages.length >= least && !tried.has(created)) {
      if (least > 1) tried.add(created);
      yield* damages;
    }
    for (const [index, list] of lists.entries())
      if (heads[index]?.created === created) heads[index] = await next(list);
  }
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
