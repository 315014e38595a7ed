import type { GroupStatus, NodeReport, Status } from '@rdcds/client';
import { describeKeeper, describeScrub } from '@rdcds/client/keeper-wording';
import { createShape } from '@rdcds/coding/shares';
import {
  escapeControls,
  LATEST_FORMAT,
  mayLackShares,
  passesCheck,
  STATUS_CHECKS,
  type StatusCheck,
  undamagedLevel,
} from '@rdcds/protocol';
import { type Command, Option } from 'commander';
import { counted, note, print, printJson, showBytes, showNodes, table } from '../terminal/output.js';
import { type ClientFlags, commandLine, defineClient, withStore } from './client.js';
import { adviceOnClockJump } from './clock-jump.js';
import { showKeys, warnOfRanges } from './groups/listing.js';

export function addStatusCommand(program: Command): void {
  defineClient(program, 'status', 'show the nodes, and what the cluster can do now', [
    'rdcds status',
    'rdcds status --check read write',
  ])
    .addOption(
      new Option('--check <what...>', 'exit with 1 unless this works for every key').choices(STATUS_CHECKS),
    )
    .action(async (flags: ClientFlags & { check?: StatusCheck[] }) => {
      await withStore(flags, async (store, { verify = 0 }) => {
        const status = await store.status();
        if (flags.json) printJson(status);
        else
          print(
            ...(status.groups
              ? describeGroups(status.groups, verify, flags)
              : describeStatus(status, verify, flags)),
          );
        if (status.groups) warnOfRanges(status.groups);
        for (const check of flags.check ?? []) {
          if (passesCheck(status, check, verify)) continue;
          note(`rdcds: The check of ${check}s failed.`);
          process.exitCode = 1;
        }
      });
    });
}

function describeGroups(groups: readonly GroupStatus[], verify: number, flags: ClientFlags): string[] {
  return groups.flatMap((group, index) => [
    ...(index > 0 ? [''] : []),
    `Group ${group.group ?? '?'}, cluster ${group.cluster}. Keys: ${showKeys(group)}`,
    '',
    ...describeStatus(group, verify, flags),
  ]);
}

function describeStatus(status: Status & Partial<GroupStatus>, verify: number, flags: ClientFlags): string[] {
  const { shape, nodes, objects, versions, keeper } = status;
  const up = nodes.filter((node) => node.up).length;
  const advice = [...adviceFor(status, flags), ...adviceOnClockJump(status, flags)];
  return [
    ...table([
      ['NODE', 'ADDRESS', 'RELEASE', 'FORMAT', 'KIND', 'USED', 'STATE'],
      ...nodes.map((node) => rowOf(node, status)),
    ]),
    '',
    ...table([
      ['Nodes', `${up} of ${shape.nodes} up`],
      ['Reads', describeReads(status)],
      ['Verify', describeVerifying(status, verify)],
      ['Updates', describeUpdates(status)],
      ['Objects', String(objects ?? 'unknown')],
      ...(versions ? [['Versions', `${versions} earlier, with delete markers`]] : []),
      ...(keeper
        ? [
            ['Keeper', describeKeeper(keeper)],
            ['Scrub', describeScrub(keeper)],
          ]
        : []),
      ['Format', String(status.format ?? 'unknown')],
    ]),
    ...(advice.length > 0 ? ['', ...advice] : []),
  ];
}

function rowOf(node: NodeReport, { leader }: Status): string[] {
  const state = [
    node.up ? 'up' : `DOWN${node.problem ? ` (${escapeControls(node.problem)})` : ''}`,
    ...(node.node === leader ? ['leader'] : []),
    ...(node.full ? ['FULL'] : []),
    ...(node.slow ? ['slow'] : []),
    ...(node.recovering ? ['recovering'] : node.up && !node.ready ? [`NOT READY (${node.problem})`] : []),
    ...(node.damaged ? [`${node.damaged} damaged`] : []),
    ...(node.waiting ? [`${node.waiting} waiting`] : []),
  ];
  return [
    String(node.node),
    node.url,
    node.release ?? '-',
    String(node.format ?? '-'),
    node.constrained ? 'constrained' : 'unconstrained',
    usage(node),
    state.join(', '),
  ];
}

function usage({ usedBytes, quotaBytes }: NodeReport): string {
  if (usedBytes === null) return '-';
  if (quotaBytes === null) return showBytes(usedBytes);
  const percent = quotaBytes === 0 ? 100 : Math.floor((100 * usedBytes) / quotaBytes);
  return `${showBytes(usedBytes)} of ${showBytes(quotaBytes)} (${percent}%)`;
}

function describeReads(status: Status): string {
  if (status.readable) return 'yes';
  const spare = undamagedLevel(status);
  if (spare === null) return `no: they need ${status.shape.readThreshold} nodes and a majority`;
  const lacking = status.nodes.filter(mayLackShares).map(({ node }) => node);
  const where = lacking.length > 1 ? `${spare + 1} or more of ${showNodes(lacking)}` : showNodes(lacking);
  return `no, not of objects that are damaged on ${where}`;
}

function describeVerifying(status: Status, verify: number): string {
  const { shape, maxVerify } = status;
  const spare = shape.nodes - shape.readThreshold;
  if (spare === 0) return 'no: this shape has no node to spare';
  const best = undamagedLevel(status) ?? 0;
  const ofAll = maxVerify
    ? `up to level ${maxVerify}${maxVerify < spare ? ` of ${spare}` : ''}`
    : `no: that needs ${shape.readThreshold + 1} nodes without damage, and a majority`;
  const now = best > (maxVerify ?? 0) ? `${ofAll} (level ${best} for undamaged objects)` : ofAll;
  if (maxVerify === 0 && verify === 0) return `${now}. Default reads still check large objects by their tags`;
  if (maxVerify === null || maxVerify >= verify) return now;
  return `${now}. This config asks for level ${verify}, so read with --verify ${maxVerify}`;
}

function describeUpdates({ shape, maxSecrecy, minSecrecy }: Status): string {
  const { slack } = createShape(shape);
  if (maxSecrecy === null) return `no: they need ${shape.nodes - slack} nodes with room, and a majority`;
  if (maxSecrecy < minSecrecy)
    return `only with --secrecy ${maxSecrecy}, below this config's minimum of ${minSecrecy}`;
  return `yes, at secrecy ${maxSecrecy}${maxSecrecy < slack ? ` of ${slack}` : ''}`;
}

function adviceFor(
  { nodes, leader, format, belowFullSecrecy, group, keeper }: Status & Partial<GroupStatus>,
  flags: ClientFlags,
): string[] {
  if (leader === null && nodes.some((node) => node.recovering)) {
    const later = nodes.filter(({ up, recovering }) => up && !recovering).map(({ node }) => node);
    return [
      'There is no leader for the recovering nodes to catch up with. Start every node.',
      ...(later.length > 0
        ? [
            `If you are restoring a backup, the data of ${showNodes(later)} is later than that. Stop every node, restore or`,
            'empty that data too, and start them again. Do not use --accept-loss, which would undo the restore.',
          ]
        : []),
      'Otherwise, if all are up and this stays, too few kept their data. Copy every data directory, and restart every node',
      'with --accept-loss, which gives up what the newest catalog left lacks.',
    ];
  }
  const advice = nodes.flatMap(({ node, damaged, recovering }) => {
    const repair = commandLine(`repair ${group ? `--group ${group} ` : ''}--node ${node}`, flags);
    const [now, later] = keeper?.running
      ? ['The keeper mends it.', 'Then the keeper mends it.']
      : [`Mend it with: ${repair}`, `Then mend it with: ${repair}`];
    if (recovering) return [`Node ${node} is finding out what it lacks. ${later}`];
    return damaged ? [`Node ${node} has ${counted(damaged, 'damaged object')}. ${now}`] : [];
  });
  const waiting = nodes.filter((node) => node.waiting).map(({ node }) => node);
  if (waiting.length > 0)
    advice.push(
      `Open sums have damaged shares on ${showNodes(waiting)}. These wait, and can be mended once their sums close.`,
    );
  if (keeper?.running === false)
    advice.push(
      `No keeper is running, so nothing is mended unless you ask. Start one with: ${commandLine('keep', flags)}`,
    );
  const next = Math.min(LATEST_FORMAT, ...nodes.map(({ knownFormat }) => knownFormat ?? 0));
  if (format !== null && next > format) {
    advice.push(
      `Every node knows format ${next}. Once you no longer need a way back, run: ${commandLine('upgrade', flags)}`,
    );
  }
  if (!belowFullSecrecy) return advice;
  const areAllUp = nodes.every((node) => node.up);
  // The keeper leaves alone what was stored at a lower secrecy by choice.
  const remedy =
    keeper?.running && keeper.toRefresh >= belowFullSecrecy
      ? `The keeper restores it${areAllUp ? '' : ' once every node is up'}.`
      : `${areAllUp ? 'Restore it' : 'Once every node is up, restore it'} with: ${commandLine('refresh', flags)}`;
  return [...advice, `${counted(belowFullSecrecy, 'object')} below full secrecy. ${remedy}`];
}

export function addUpgradeCommand(program: Command): void {
  defineClient(program, 'upgrade', "raise the cluster's format, once every node runs this release", [
    'rdcds upgrade',
  ]).action(async (flags: ClientFlags) => {
    const report = await withStore(flags, (store) => store.upgrade());
    if (flags.json) printJson(report);
    else
      note(
        `${report.groups ? 'Every group' : 'The cluster'} is ${report.upgraded ? 'now' : 'already'} at format ${report.format}.`,
      );
  });
}
