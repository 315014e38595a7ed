// The calls that are about whole groups, and not about a key. A store of one group answers as a cluster does.
import { gapIn, messageOf, RdcdsError } from '@rdcds/protocol';
import type { MaintenanceOptions } from '../api/options.js';
import type { GroupStatus, Status } from '../api/results.js';
import { status } from '../upkeep/status.js';
import type { ClusterClient } from './cluster-client.js';
import { type Group, ownedBy } from './group.js';
import type { Router } from './router.js';

export async function statusOfAll(router: Router): Promise<Status> {
  await router.followConfig();
  const { groups } = router;
  const isAlone = groups.length === 1;
  const reports = await Promise.all(
    groups.map(async (group) => {
      const { cluster, minSecrecy } = group.client;
      const report = await status(cluster, minSecrecy);
      if (report.leader !== null && (!isAlone || cluster.view.isGroup)) await group.refreshTable();
      return report;
    }),
  );
  const first = reports[0] as Status;
  if (isAlone && !router.first.table) return first;
  const statuses = groups.map((group, index): GroupStatus => {
    const { table, clusterId: cluster } = group;
    const report = reports[index] as Status;
    const isKnown = table && !group.failure && report.leader !== null;
    const ranges = isKnown ? ownedBy(group) : null;
    const arriving = isKnown ? table.incoming.map(({ from, until }) => ({ from, until })) : [];
    return { ...report, group: router.numberOf(group) ?? null, cluster, ranges, arriving };
  });
  return { ...first, groups: statuses };
}

/**
 * Runs `work` on each group in turn, and adds up the reports. A group that fails does not stop the others, and its
 * error comes at the end.
 */
export async function acrossGroups<Report extends object, Options extends MaintenanceOptions>(
  router: Router,
  options: Options,
  work: (client: ClusterClient, options: Options) => Promise<Report>,
): Promise<Report> {
  if (router.rereadConfig) await router.followConfig();
  if (router.groups.length === 1 && options.group === undefined) {
    const { first } = router;
    const report = await work(first.client, options);
    if (first.client.cluster.view.isGroup) await first.readTable();
    await checkReach(router, options.prefix);
    return report;
  }
  await router.refreshTables();
  const groups = options.group === undefined ? router.groups : [groupNumbered(router, options.group)];
  const reports: (Report & { group: number | undefined })[] = [];
  let [done, failure]: [{ objects: number; bytes: number }, unknown] = [{ objects: 0, bytes: 0 }, undefined];
  for (const group of groups) {
    const [number, before] = [router.numberOf(group), done];
    const onProgress: MaintenanceOptions['onProgress'] = ({ objects, bytes }) => {
      done = { objects: before.objects + objects, bytes: before.bytes + bytes };
      options.onProgress?.({ ...done, totalObjects: undefined });
    };
    try {
      reports.push({ ...(await work(group.client, { ...options, onProgress })), group: number });
    } catch (error) {
      options.signal?.throwIfAborted();
      await router.followConfig();
      // The failure of a group that has left the config meanwhile does not matter.
      if (router.groups.includes(group)) failure ??= router.inGroup(error, group);
    }
  }
  if (failure) throw failure;
  if (options.group === undefined) await checkReach(router, options.prefix);
  return { ...sumOf(reports), groups: reports } as Report;
}

/** Throws if some key with this prefix belongs to a group that the config lacks, so that a report would be incomplete. */
export async function checkReach(router: Router, prefix = ''): Promise<void> {
  const gap = gapIn(router.groups.flatMap(ownedBy), prefix);
  // A call for such a key throws the error that names the missing group. It succeeds if the tables were only out of date.
  if (gap?.startsWith(prefix)) await router.call(gap || '\x01', {}, async () => undefined);
}

export function groupNumbered(router: Router, number: number): Group {
  const isAlone = router.groups.length === 1 && !router.first.table;
  const group = router.groups.find((one) => (isAlone ? 1 : router.numberOf(one)) === number);
  if (group) return group;
  const unknown = router.groups.find((one) => router.numberOf(one) === undefined && one.failure);
  if (unknown)
    throw new RdcdsError(
      'UNAVAILABLE',
      `No group says which is group ${number}. ${messageOf(unknown.failure)}`,
    );
  throw new RdcdsError('INVALID_ARGUMENT', `This config has no group ${number}. See \`rdcds group ls\`.`);
}

/** Counts add up, and lists are joined, with the group in each entry that names a node. */
function sumOf(reports: readonly { group: number | undefined }[]): Record<string, unknown> {
  const sum: Record<string, unknown> = {};
  for (const { group, ...report } of reports) {
    for (const [name, value] of Object.entries(report)) {
      const before = sum[name];
      if (Array.isArray(value)) {
        const entries = value.map((entry: unknown) =>
          typeof entry === 'object' ? { ...entry, group } : entry,
        );
        sum[name] = [...((before as unknown[] | undefined) ?? []), ...entries];
      } else if (name === 'format') sum[name] = Math.min((before ?? value) as number, value as number);
      else sum[name] = typeof value === 'number' ? ((before ?? 0) as number) + value : before || value;
    }
  }
  return sum;
}
