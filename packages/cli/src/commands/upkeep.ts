import { setTimeout as sleep } from 'node:timers/promises';
import type { Failure, MaintenanceOptions, NodeOfGroup, RepairReport, Store } from '@rdcds/client';
import type { ClientConfig } from '@rdcds/protocol';
import { escapeControls, quote, RdcdsError } from '@rdcds/protocol';
import { type Command, Option } from 'commander';
import { integerFrom } from '../terminal/arguments.js';
import { reportFailure } from '../terminal/ending.js';
import { wrongCall } from '../terminal/failure.js';
import { catchInterruption, catchStop } from '../terminal/interruption.js';
import { counted, note, print, printJson, showBytes, showKey, showNodes } from '../terminal/output.js';
import { withProgress } from '../terminal/progress.js';
import { type ClientFlags, commandLine, defineClient, withStore } from './client.js';
import { verifyOption } from './verifying.js';

/** Errors that end `repair --watch`, since trying again cannot help. */
const PERMANENT_ERRORS = ['INVALID_ARGUMENT', 'UNAUTHORIZED', 'FORBIDDEN'];

/** Nothing was found wrong, but some node could not be asked. */
export const INCOMPLETE_STATUS = 3;

interface UpkeepFlags extends ClientFlags {
  group?: number;
}

interface RepairFlags extends UpkeepFlags {
  node?: number;
  watch?: boolean;
  interval: number;
}

interface Outcome {
  report: object;
  summary: string;
  /** What is left wrong, a line each. */
  problems: string[];
  /** The nodes that were left out, a line for each group. */
  gaps: string[];
}

export function addUpkeepCommands(program: Command): void {
  defineClient(program, 'repair', 'rebuild lost and damaged shares', [
    'rdcds repair --node 3',
    'rdcds repair --watch',
  ])
    .option('--node <n>', 'only this node', integerFrom(1))
    .addOption(groupOption())
    .option('--watch', 'keep repairing until stopped')
    .addOption(
      new Option('--interval <seconds>', 'the pause between rounds of --watch')
        .argParser(integerFrom(1, 86_400))
        .default(10)
        .implies({ watch: true }),
    )
    .addOption(verifyOption())
    .action((flags: RepairFlags) =>
      withStore(flags, (store, config) => {
        checkRepairLevel(config);
        return (flags.watch ? watch : repair)(store, flags);
      }),
    );

  defineClient(program, 'scrub', 'check shares against their checksums and each other', [
    'rdcds scrub photos/',
  ])
    .argument('[prefix]', 'only keys that start with this')
    .addOption(groupOption())
    .addOption(verifyOption())
    .action(scrub);

  defineClient(program, 'refresh', 'bring objects back to full secrecy', [
    'rdcds refresh',
    'rdcds refresh --all',
  ])
    .argument('[prefix]', 'only keys that start with this')
    .option('--all', 'give every share new noise, so that lost disks and old backups become useless')
    .addOption(groupOption())
    .action(refresh);
}

function groupOption(): Option {
  return new Option('--group <g>', 'only this group').argParser(integerFrom(1));
}

/** Refuses a verify level that repair cannot reach, before every object fails on it. */
function checkRepairLevel({ shape, verify = 0 }: ClientConfig): void {
  const most = Math.max(0, shape.nodes - shape.readThreshold - 1);
  if (verify > most)
    throw wrongCall(
      `A repair lacks the node that it rebuilds, so this shape cannot check one at level ${verify}. Pass --verify ${most}.`,
    );
}

async function repair(store: Store, flags: RepairFlags): Promise<void> {
  conclude(outcomeOfRepair(await repairOnce(store, flags, catchInterruption())), flags);
}

function repairOnce(store: Store, { node, group }: RepairFlags, signal: AbortSignal): Promise<RepairReport> {
  return withProgress((bar) => store.repair({ node, group, signal, onProgress: bar.objects }));
}

/** Repairs until stopped. It prints only when a round repaired something, or the problems have changed. */
async function watch(store: Store, flags: RepairFlags): Promise<void> {
  const signal = catchStop();
  let lastProblems = '';
  note(`Looking for damage every ${flags.interval} s. Ctrl-C stops.`);
  while (!signal.aborted) {
    try {
      const report = await repairOnce(store, flags, signal);
      const outcome = outcomeOfRepair(report);
      const problems = [...outcome.problems, ...outcome.gaps].join();
      if (report.repaired > 0 || problems !== lastProblems) announce(outcome, flags);
      lastProblems = problems;
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof RdcdsError) || PERMANENT_ERRORS.includes(error.code)) throw error;
      if (error.code !== lastProblems) reportFailure(error, flags.json === true);
      lastProblems = error.code;
    }
    await sleep(flags.interval * 1000, undefined, { signal }).catch(() => {});
  }
}

function outcomeOfRepair(report: RepairReport): Outcome {
  return {
    report,
    summary: [
      ...(report.waiting ?? []).map((share) =>
        describeFailure({ ...share, message: 'waiting until the sum is closed.' }),
      ),
      `Repaired ${counted(report.repaired, 'share')} (${showBytes(report.bytes)}).`,
    ].join('\n'),
    problems: report.failed.map(describeFailure),
    gaps: describeUnreachable(report, 'down, or still catching up. Run repair again later.'),
  };
}

async function scrub(prefix: string | undefined, flags: UpkeepFlags): Promise<void> {
  const report = await sweep(prefix, flags, (store, options) => store.scrub(options));
  const { checked, sealed, damaged, inconsistent, failed } = report;
  const causes = {
    checksum: 'is lost, fails its checksum, or was marked as wrong',
    disagrees: 'disagrees with the rest',
  };
  const problems = [
    ...damaged.map(
      (entry) =>
        `${showSubject(entry)}: the share on node ${entry.node}${ofGroup(entry.group)} ${causes[entry.cause]}.`,
    ),
    ...inconsistent.map(
      (key) => `${showSubject({ key })}: the shares disagree, and too few are left to say which is wrong.`,
    ),
    ...failed.map(describeFailure),
  ];
  const gaps = describeUnreachable(
    report,
    'down or busy, so not every share was checked. Run scrub again later.',
  );
  const found =
    problems.length === 0 && gaps.length > 0
      ? 'no damage on the nodes that answered'
      : counted(problems.length, 'problem');
  const skipped = sealed > 0 ? ` Skipped ${counted(sealed, 'vector')} that cannot be read until closed.` : '';
  const mend = damaged.length > 0 ? ` Mend the damage with: ${commandLine('repair', flags)}` : '';
  const summary = `Checked ${counted(checked, 'object')}, and found ${found}.${skipped}${mend}`;
  conclude({ report, summary, problems, gaps }, flags);
}

async function refresh(prefix: string | undefined, flags: UpkeepFlags & { all?: boolean }): Promise<void> {
  const { all } = flags;
  if (all && prefix) throw wrongCall('--all covers the whole store, so it takes no prefix.');
  if (all)
    catchInterruption().addEventListener('abort', () =>
      note('Some shares are still old. A keeper finishes the work, or else run this again.'),
    );
  const report = await sweep(prefix, flags, (store, options) => store.refresh({ ...options, all }));
  const { checked, refreshed, locked = [], unfreed = [], backups = [] } = report;
  const problems = report.failed.map(describeFailure);
  const gaps = unfreed.map(
    (one) =>
      `Old shares may be left on ${showNodeOfGroup(one)}, which is down, damaged or serving a long download.`,
  );
  const summary = [
    ...locked.map((entry) => `${showSubject(entry)}: skipped, since a compliance lock allows no change.`),
    ...[...new Set(backups.map(({ name }) => name))].map((name) => {
      const nodes = backups.filter((copy) => copy.name === name).map(showNodeOfGroup);
      return `The backup ${quote(name)} still holds old shares, on ${nodes.join(', ')}.`;
    }),
    `Checked ${counted(checked, 'object')}, and refreshed ${refreshed}.` +
      (locked.length > 0 ? ` Skipped ${locked.length}. Refresh again once their locks have ended.` : '') +
      (all && problems.length + gaps.length === 0 ? ' The nodes have freed what that replaced.' : ''),
  ].join('\n');
  conclude({ report, summary, problems, gaps }, flags);
}

function sweep<T>(
  prefix: string | undefined,
  flags: UpkeepFlags,
  work: (store: Store, options: MaintenanceOptions) => Promise<T>,
): Promise<T> {
  const options = { prefix, group: flags.group, signal: catchInterruption() };
  return withStore(flags, (store) =>
    withProgress((bar) => work(store, { ...options, onProgress: bar.objects })),
  );
}

function conclude(outcome: Outcome, flags: ClientFlags): void {
  if (outcome.problems.length > 0) process.exitCode = 1;
  else if (outcome.gaps.length > 0) process.exitCode = INCOMPLETE_STATUS;
  announce(outcome, flags);
}

function announce({ report, summary, problems, gaps }: Outcome, { json }: ClientFlags): void {
  if (json) printJson(report);
  else print([...problems, ...gaps, summary].join('\n'));
}

function showSubject({ key, system, versionId }: Pick<Failure, 'key' | 'system' | 'versionId'>): string {
  if (key === '') return 'The key that seals attributes';
  if (versionId) return `${showKey(key)} (version ${versionId})`;
  return system
    ? `${showKey(key)} (${system === 'upload' ? 'an unfinished upload' : 'the bucket'})`
    : showKey(key);
}

export function describeFailure({ node, group, message, ...subject }: Failure): string {
  return `${showSubject(subject)}${node ? ` on node ${node}${ofGroup(group)}` : ''}: ${escapeControls(message)}`;
}

function describeUnreachable(
  report: Pick<RepairReport, 'unreachable'> & { groups?: { group: number; unreachable: number[] }[] },
  consequence: string,
): string[] {
  return (report.groups ?? [{ ...report, group: undefined }])
    .filter(({ unreachable }) => unreachable.length > 0)
    .map(({ unreachable, group }) => `Left out ${showNodes(unreachable)}${ofGroup(group)}: ${consequence}`);
}

export function showNodeOfGroup({ node, group }: NodeOfGroup): string {
  return `node ${node}${ofGroup(group)}`;
}

function ofGroup(group: number | undefined): string {
  return group ? ` of group ${group}` : '';
}
