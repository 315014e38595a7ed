// Backups of a whole store. Each group takes its own moment, and no range may change hands between those moments, or its
// keys could be in neither group's copy.
import { isDeepStrictEqual } from 'node:util';
import { escapeControls, quote, RdcdsError } from '@rdcds/protocol';
import type { Backup, BackupOptions, BackupReport, BackupsReport } from '../api/upkeep.js';
import { awaitCopies, type Copies, copiesOnNodes, listCopies, type Order, order } from '../upkeep/backup.js';
import type { Group } from './group.js';
import { checkReach } from './reports.js';
import type { Router } from './router.js';

const MAX_TRIES = 5;
const NO_COPY = 'it was recovering, restarted, fell far behind, or was writing another backup';

export async function backUp(router: Router, name: string, options: BackupOptions): Promise<BackupReport> {
  const { backups } = await listBackups(router);
  const rival = backups.find(
    (backup) => backup.name === name || backup.nodes.some(({ isWriting }) => isWriting),
  );
  if (rival)
    throw new RdcdsError(
      'CONFLICT',
      rival.name === name
        ? `There is a backup ${quote(name)} already. Choose another name, or delete that one.`
        : `The backup ${quote(rival.name)} is still being written. Wait for it, or delete it.`,
    );
  const orders = await orderAtOneMoment(router, name, options.signal);
  const written = new Map<Group, number>();
  const report: BackupReport = { name, nodes: [], failed: [], unreachable: [] };
  const results = await inEachGroup(router, (group) => {
    const onBytes = (bytes: number): void => {
      written.set(group, bytes);
      options.onProgress?.({
        bytes: [...written.values()].reduce((sum, one) => sum + one),
        totalBytes: undefined,
      });
    };
    return awaitCopies(group.client.cluster, orders.get(group) as Order, onBytes, options.signal);
  });
  for (const [group, { copies, faults }] of results) {
    for (const node of group.client.cluster.urls.keys()) {
      const [copy, fault] = [copies.find((one) => one.node === node), faults.get(node)];
      const which = nodeIn(router, group, node);
      if (copy?.state === 'whole')
        report.nodes.push({ ...which, path: copy.path, bytes: copy.bytes, damaged: copy.damaged });
      else if (fault) report.unreachable.push(which);
      else report.failed.push({ ...which, message: escapeControls(copy?.problem ?? NO_COPY) });
    }
  }
  return report;
}

export async function listBackups(router: Router): Promise<BackupsReport> {
  await router.refreshTables();
  return reportOf(router, await inEachGroup(router, ({ client }) => listCopies(client)));
}

/** Resolves to the backups that are left. A node that is down deletes its copy when it has caught up. */
export async function deleteBackup(router: Router, name: string): Promise<BackupsReport> {
  await router.refreshTables();
  const left = await inEachGroup(router, async ({ client }) =>
    copiesOnNodes(client.cluster, (await order(client, 'deleteBackup', name)).version),
  );
  return reportOf(router, left);
}

async function orderAtOneMoment(
  router: Router,
  name: string,
  signal: AbortSignal | undefined,
): Promise<Map<Group, Order>> {
  const owners = async (): Promise<unknown> => [
    ...(
      await inEachGroup(router, async (group) => (await group.readTable())?.ranges.map(({ since }) => since))
    ).values(),
  ];
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    signal?.throwIfAborted();
    const before = await owners();
    await checkReach(router);
    try {
      const orders = await inEachGroup(router, ({ client }) => order(client, 'backUp', name));
      if (router.groups.length === 1 || isDeepStrictEqual(before, await owners())) return orders;
    } catch (error) {
      // The copies of only some groups must not pass for a backup of the store.
      await deleteBackup(router, name).catch(() => undefined);
      throw error;
    }
    await deleteBackup(router, name);
  }
  throw new RdcdsError(
    'UNAVAILABLE',
    'Keys kept moving between the groups, so no backup was made. Try again.',
  );
}

/** Runs `work` on all groups at once, and rejects only when all have ended. */
async function inEachGroup<T>(router: Router, work: (group: Group) => Promise<T>): Promise<Map<Group, T>> {
  const { groups } = router;
  const results = await Promise.allSettled(groups.map(work));
  return new Map(
    results.map((result, index) => {
      const group = groups[index] as Group;
      if (result.status === 'fulfilled') return [group, result.value];
      throw groups.length > 1 ? router.inGroup(result.reason, group) : result.reason;
    }),
  );
}

function reportOf(router: Router, found: Map<Group, Copies>): BackupsReport {
  const backups = new Map<string, Backup>();
  for (const [group, { copies }] of found) {
    const newestFirst = copies.filter(({ state }) => state !== 'failed').sort((a, b) => b.time - a.time);
    for (const { name, id, time, node, path, bytes, damaged, state } of newestFirst) {
      // A node that was away may still have an earlier backup of the same name, which must not count with the later one.
      const age = [...new Set(newestFirst.flatMap((copy) => (copy.name === name ? copy.id : [])))].indexOf(
        id,
      );
      const backup = backups.get(`${name} ${age}`) ?? {
        name,
        time: new Date(time).toISOString(),
        restorable: true,
        nodes: [],
      };
      const isWriting = state === 'writing';
      backup.nodes.push({
        ...nodeIn(router, group, node),
        path,
        bytes,
        damaged,
        ...(isWriting && { isWriting }),
      });
      backups.set(`${name} ${age}`, backup);
    }
  }
  for (const backup of backups.values()) {
    backup.restorable = [...found.keys()].every((group) => {
      const whole = backup.nodes.filter((copy) => !copy.isWriting && copy.group === router.numberOf(group));
      return whole.length >= group.client.cluster.shape.readThreshold;
    });
  }
  const unreachable = [...found].flatMap(([group, { faults }]) =>
    [...faults.keys()].sort((a, b) => a - b).map((node) => nodeIn(router, group, node)),
  );
  return { backups: [...backups.values()].sort((a, b) => (a.time < b.time ? -1 : 1)), unreachable };
}

function nodeIn(router: Router, group: Group, node: number): { node: number; group?: number } {
  const number = router.numberOf(group);
  return { node: node + 1, ...(number !== undefined && { group: number }) };
}
