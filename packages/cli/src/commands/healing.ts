import { setTimeout as sleep } from 'node:timers/promises';
import type { Failure, MaintenanceOptions, RepairReport, Store } from '@rdcds/client';
import type { ClientConfig } from '@rdcds/protocol';
import { escapeControls, RdcdsError } from '@rdcds/protocol';
import { type Command, Option } from 'commander';
import { integerFrom } from '../terminal/arguments.js';
import { reportFailure } from '../terminal/ending.js';
import { wrongCall } from '../terminal/failure.js';
import { catchInterruption, catchStop } from '../terminal/interruption.js';
import { counted, note, print, printJson, showBytes, showKey, showNodes } from '../terminal/output.js';
import { withProgress } from '../terminal/progress.js';
import { type ClientFlags, commandLine, defineClient, withStore } from './client.js';
import { verifyOption } from './verifying.js';

/** Failures that no later round can get past. */
const LASTING = ['INVALID_ARGUMENT', 'UNAUTHORIZED', 'FORBIDDEN'];

interface HealingFlags extends ClientFlags {
  group?: number;
}

interface RepairFlags extends HealingFlags {
  node?: number;
  watch?: boolean;
  interval: number;
}

interface Verdict {
  report: object;
  summary: string;
  /** What is left wrong, a line each. */
  problems: string[];
}

export function addHealingCommands(program: Command): void {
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

  defineClient(program, 'refresh', 'bring objects back to full secrecy', ['rdcds refresh'])
    .argument('[prefix]', 'only keys that start with this')
    .addOption(groupOption())
    .action(refresh);
}

function groupOption(): Option {
  return new Option('--group <g>', 'only this group').argParser(integerFrom(1));
}

/** Said once, since every object would fail alike. */
function checkRepairLevel({ shape, verify = 0 }: ClientConfig): void {
  const most = Math.max(0, shape.nodes - shape.readThreshold - 1);
  if (verify > most)
    throw wrongCall(
      `A repair lacks the node that it rebuilds, so this shape cannot check one at level ${verify}. Pass --verify ${most}.`,
    );
}

async function repair(store: Store, flags: RepairFlags): Promise<void> {
  const report = await tracked(catchInterruption(), (options) =>
    store.repair({ ...options, node: flags.node, group: flags.group }),
  );
  conclude(judgeRepair(report), flags);
}

/** Speaks only when a round did something, or what is wrong has changed. */
async function watch(store: Store, flags: RepairFlags): Promise<void> {
  const signal = catchStop();
  let lastProblems = '';
  note(`Looking for damage every ${flags.interval} s. Ctrl-C stops.`);
  while (!signal.aborted) {
    try {
      const report = await tracked(signal, (options) =>
        store.repair({ ...options, node: flags.node, group: flags.group }),
      );
      const verdict = judgeRepair(report);
      if (report.repaired > 0 || verdict.problems.join() !== lastProblems) announce(verdict, flags);
      lastProblems = verdict.problems.join();
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof RdcdsError) || LASTING.includes(error.code)) throw error;
      if (error.code !== lastProblems) reportFailure(error, flags.json === true);
      lastProblems = error.code;
    }
    await sleep(flags.interval * 1000, undefined, { signal }).catch(() => {});
  }
}

function judgeRepair(report: RepairReport): Verdict {
  return {
    report,
    summary: `Repaired ${counted(report.repaired, 'share')} (${showBytes(report.bytes)}).`,
    problems: [
      ...report.failed.map(describeFailure),
      ...unreached(report, 'down, or still catching up. Run repair again later.'),
    ],
  };
}

async function scrub(prefix: string | undefined, flags: HealingFlags): Promise<void> {
  const report = await withStore(flags, (store) =>
    tracked(catchInterruption(), (options) => store.scrub({ ...options, prefix, group: flags.group })),
  );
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
    ...unreached(report, 'not every share was checked.'),
  ];
  const skipped = sealed > 0 ? ` Skipped ${counted(sealed, 'vector')} that cannot be read until closed.` : '';
  const mend = damaged.length > 0 ? ` Mend the damage with: ${commandLine('repair', flags)}` : '';
  const summary = `Checked ${counted(checked, 'object')}, and found ${counted(problems.length, 'problem')}.${skipped}${mend}`;
  conclude({ report, summary, problems }, flags);
}

async function refresh(prefix: string | undefined, flags: HealingFlags): Promise<void> {
  const report = await withStore(flags, (store) =>
    tracked(catchInterruption(), (options) => store.refresh({ ...options, prefix, group: flags.group })),
  );
  const summary = `Checked ${counted(report.checked, 'object')}, and refreshed ${report.refreshed}.`;
  conclude({ report, summary, problems: report.failed.map(describeFailure) }, flags);
}

function tracked<T>(signal: AbortSignal, work: (options: MaintenanceOptions) => Promise<T>): Promise<T> {
  return withProgress((bar) =>
    work({
      signal,
      onProgress: ({ objects, totalObjects, bytes }) => bar.objects(objects, totalObjects, bytes),
    }),
  );
}

function conclude(verdict: Verdict, flags: ClientFlags): void {
  if (verdict.problems.length > 0) process.exitCode = 1;
  announce(verdict, flags);
}

function announce({ report, summary, problems }: Verdict, { json }: ClientFlags): void {
  if (json) printJson(report);
  else print([...problems, summary].join('\n'));
}

function showSubject({ key, system }: Pick<Failure, 'key' | 'system'>): string {
  if (key === '') return 'The key that seals attributes';
  return system
    ? `${showKey(key)} (${system === 'upload' ? 'an unfinished upload' : 'the bucket'})`
    : showKey(key);
}

function describeFailure({ node, group, message, ...subject }: Failure): string {
  return `${showSubject(subject)}${node ? ` on node ${node}${ofGroup(group)}` : ''}: ${escapeControls(message)}`;
}

function unreached(
  report: Pick<RepairReport, 'unreachable'> & { groups?: { group: number; unreachable: number[] }[] },
  consequence: string,
): string[] {
  return (report.groups ?? [{ ...report, group: undefined }])
    .filter(({ unreachable }) => unreachable.length > 0)
    .map(({ unreachable, group }) => `Left out ${showNodes(unreachable)}${ofGroup(group)}: ${consequence}`);
}

function ofGroup(group: number | undefined): string {
  return group ? ` of group ${group}` : '';
}
