import { MAX_PAGE_ENTRIES, MIB, type NodeStatus, RdcdsError, sleep } from '@rdcds/protocol';
import { Deadline } from '../cluster/deadline.js';
import { asFault } from '../cluster/faults.js';
import { askCatalog } from '../cluster/quorum.js';
import type { RepairOptions } from '../options.js';
import type { RepairReport } from '../results.js';
import type { Session } from '../session.js';
import { status, statusOf } from '../status.js';
import { rebuildShare } from './rebuild.js';
import { Survey } from './survey.js';

const RECOVERY_WAIT_MS = 30_000;
const RECOVERY_POLL_MS = 200;

/** Rebuilds every share that its node knows to be damaged. It keeps no state, so it can simply be run again. */
export async function repair(session: Session, options: RepairOptions): Promise<RepairReport> {
  const { nodes } = session.shape;
  if ((options.node ?? 1) > nodes) {
    throw new RdcdsError('INVALID_ARGUMENT', `There is no node ${options.node}: this cluster has ${nodes}.`);
  }
  const targets = options.node === undefined ? Array.from(session.urls.keys()) : [options.node - 1];
  const survey = new Survey(session, options);
  const report = { repaired: 0, bytes: 0 };
  const unreachable = new Set<number>();

  async function* damagedOn(node: number): AsyncGenerator<{ key: string; created: number }> {
    for (let after: number | undefined = 0; after !== undefined; ) {
      try {
        const call = { after, limit: MAX_PAGE_ENTRIES };
        const page: { key: string; created: number }[] = (
          await session.cluster.call(node, 'damaged', call, { weightBytes: MIB })
        ).value;
        for (const damage of page) {
          // Or every object left would be fetched and coded for a node that is gone.
          if (session.cluster.suspects.has(node)) await statusOf(session, node);
          yield damage;
        }
        after = page[MAX_PAGE_ENTRIES - 1]?.created;
      } catch (error) {
        asFault(error);
        unreachable.add(node + 1);
        return;
      }
    }
  }

  await survey.task.complete(async () => {
    await status(session);
    const statuses = await Promise.all(targets.map((node) => settledStatus(session, survey, node)));
    survey.totalObjects = statuses.reduce((sum, known) => sum + (known?.damaged ?? 0), 0);
    for (const [index, node] of targets.entries()) {
      if (statuses[index]?.recovering !== false) unreachable.add(node + 1);
      if (!statuses[index]) continue;
      const visit = async (damage: { key: string; created: number }, tries: number): Promise<void> => {
        const bytes = await rebuildShare(session, survey, { ...damage, node }, tries);
        if (bytes === undefined) return;
        report.repaired++;
        report.bytes += bytes;
      };
      await survey.each(damagedOn(node), visit, node);
    }
  });
  return { ...report, failed: survey.failed, unreachable: [...unreachable].sort((a, b) => a - b) };
}

/** A node that has just lost its disk needs a moment to learn what it lacks. Undefined if it is down. */
async function settledStatus(
  session: Session,
  survey: Survey,
  node: number,
): Promise<NodeStatus | undefined> {
  const { runtime, cluster } = session;
  const deadline = new Deadline(runtime, RECOVERY_WAIT_MS);
  try {
    for (;;) {
      // It answers only once it has caught up, and fails at once for a role that may not repair.
      const fault = await cluster
        .call(node, 'damaged', { after: 0, limit: 1 })
        .then(() => undefined, asFault);
      // If the whole cluster has none, this says so.
      if (fault?.code === 'NO_QUORUM') await askCatalog(session, 'list', { prefix: '', after: '', limit: 1 });
      const current = await statusOf(session, node);
      const recovering = current.recovering || fault !== undefined;
      if (!recovering || deadline.hasPassed()) return { ...current, recovering };
      await sleep(runtime, RECOVERY_POLL_MS);
      survey.task.check();
    }
  } catch (error) {
    asFault(error);
    return undefined;
  }
}
