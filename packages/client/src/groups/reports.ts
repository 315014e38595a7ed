// The calls that are about whole groups, and not about a key. A store of one group answers as a cluster does.
import { gapIn, holdingsOf, messageOf, RdcdsError } from '@rdcds/protocol';
import type { MaintenanceOptions } from '../options.js';
import type { GroupStatus, Status } from '../results.js';
import type { Session } from '../session.js';
import { status } from '../status.js';
import { ownedBy } from './planning.js';
import { inGroup, type Member, type Router } from './router.js';

export async function statusOfAll(router: Router): Promise<Status> {
  await router.followConfig();
  const { members } = router;
  const isAlone = members.length === 1;
  const reports = await Promise.all(
    members.map(async (member) => {
      const { cluster, minSecrecy } = member.session;
      const report = await status(cluster, minSecrecy);
      if (report.leader !== null && (!isAlone || cluster.vitals.group)) await member.refresh();
      return report;
    }),
  );
  const first = reports[0] as Status;
  if (isAlone && !router.first.table) return first;
  const groups = members.map((member, index): GroupStatus => {
    const { table, cluster } = member;
    const report = reports[index] as Status;
    const isKnown = table && !member.failure && report.leader !== null;
    const owned = isKnown ? holdingsOf(table).filter(({ owner }) => owner === table.group) : undefined;
    const ranges = owned?.map(({ from, until }) => ({ from, until })) ?? null;
    const arriving = isKnown ? table.incoming.map(({ from, until }) => ({ from, until })) : [];
    return { ...report, group: router.numberOf(member) ?? null, cluster, ranges, arriving };
  });
  return { ...first, groups };
}

/**
 * Runs `work` on each group in turn, and adds up the reports. A group that fails does not stop the others, and its
 * error comes at the end.
 */
export async function acrossGroups<Report extends object>(
  router: Router,
  options: Pick<MaintenanceOptions, 'group' | 'prefix' | 'signal' | 'onProgress'>,
  work: (session: Session, onProgress: MaintenanceOptions['onProgress']) => Promise<Report>,
): Promise<Report> {
  if (router.reread) await router.followConfig();
  if (router.members.length === 1 && options.group === undefined) {
    const { first } = router;
    const report = await work(first.session, options.onProgress);
    if (first.session.cluster.vitals.group) await first.read();
    await checkReach(router, options.prefix);
    return report;
  }
  await router.survey();
  const members = options.group === undefined ? router.members : [memberNumbered(router, options.group)];
  const reports: (Report & { group: number | undefined })[] = [];
  let [done, failure]: [{ objects: number; bytes: number }, unknown] = [{ objects: 0, bytes: 0 }, undefined];
  for (const member of members) {
    const [group, before] = [router.numberOf(member), done];
    try {
      const report = await work(member.session, ({ objects, bytes }) => {
        done = { objects: before.objects + objects, bytes: before.bytes + bytes };
        options.onProgress?.({ ...done, totalObjects: undefined });
      });
      reports.push({ ...report, group });
    } catch (error) {
      options.signal?.throwIfAborted();
      await router.followConfig();
      // Unless it was retired meanwhile.
      if (router.members.includes(member)) failure ??= inGroup(error, group, member.cluster);
    }
  }
  if (failure) throw failure;
  if (options.group === undefined) await checkReach(router, options.prefix);
  return { ...sumOf(reports), groups: reports } as Report;
}

/** Throws if the tables at hand leave a key with this prefix to a group that the config lacks. */
export async function checkReach(router: Router, prefix = ''): Promise<void> {
  const gap = gapIn(router.members.flatMap(ownedBy), prefix);
  // The router says which group that is, unless a mover has only just handed the key over.
  if (gap?.startsWith(prefix)) await router.at(gap || '\x01', async () => undefined);
}

export function memberNumbered(router: Router, group: number): Member {
  const isAlone = router.members.length === 1 && !router.first.table;
  const member = router.members.find((one) => (isAlone ? 1 : router.numberOf(one)) === group);
  if (member) return member;
  const unknown = router.members.find((one) => router.numberOf(one) === undefined && one.failure);
  if (unknown)
    throw new RdcdsError(
      'UNAVAILABLE',
      `No group says which is group ${group}. ${messageOf(unknown.failure)}`,
    );
  throw new RdcdsError('INVALID_ARGUMENT', `This config has no group ${group}. See \`rdcds group ls\`.`);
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
