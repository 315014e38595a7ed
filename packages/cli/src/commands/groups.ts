// Growing a store by whole clusters, and moving its keys between them.
import { dirname } from 'node:path';
import type { GroupStatus } from '@rdcds/client';
import type { GroupAdmin, MovesOptions, MovesReport, PlannedMove } from '@rdcds/client/groups';
import { parseConfig, readConfigFile } from '@rdcds/platform';
import {
  type ClientConfig,
  clientConfigSchema,
  type GroupConfig,
  gapIn,
  groupsOf,
  hasCode,
  quote,
  showRanges,
} from '@rdcds/protocol';
import type { Command } from 'commander';
import { ClusterDirectory } from '../cluster/directory.js';
import { describeDeliveries } from '../cluster/distribution.js';
import {
  addToConfigs,
  checkIsHome,
  credentialsOnlyIn,
  removeFromConfigs,
  withGroup,
} from '../cluster/groups.js';
import { integerFrom, parseCount, parsePath, parseSize } from '../terminal/arguments.js';
import { wrongCall } from '../terminal/failure.js';
import { catchInterruption } from '../terminal/interruption.js';
import { counted, note, print, printJson, shellWord, showBytes, table } from '../terminal/output.js';
import { withProgress } from '../terminal/progress.js';
import { type ClientFlags, commandLine, configOf, defineClient, withStore } from './client.js';
import { verifyOption, wrongAnswerWarner } from './verifying.js';

interface MoveFlags extends ClientFlags {
  dryRun?: boolean;
  bandwidth?: number;
  secrecy?: number;
}

const COPIES_STAY =
  'Copies that were not handed over stay hidden in their target, for the next run. To free them instead, move the same keys to the group that has them.';

const parseGroup = integerFrom(1);

export function addGroupCommands(program: Command): void {
  const group = program
    .command('group')
    .description('add and retire whole clusters, and move keys between them');
  const moving = (name: string, summary: string, examples: string[]): Command =>
    defineClient(group, name, summary, examples)
      .option('-n, --dry-run', 'only show what would move')
      .option('--bandwidth <size>', 'copy at most this many bytes of objects a second', parseSize)
      .option('--secrecy <x>', 'let objects that have more be lowered to x', parseCount)
      .addOption(verifyOption('1, if the shape allows'));

  defineClient(group, 'add', 'join an empty cluster, and add it to the config in use', [
    'rdcds group add other/client.json',
  ])
    .argument('<config>', "the new cluster's client.json", parsePath)
    .option('--reissue <file...>', 'granted configs outside the directory that should get the group too')
    .action(add);

  defineClient(group, 'ls', 'list the groups and their keys', ['rdcds group ls']).action(list);

  moving('move', 'move a range of keys to a group', [
    'rdcds group move --to 2 --from photos/ --until photos0',
  ])
    .requiredOption('--to <group>', 'the group that gets them', parseGroup)
    .option('--from <key>', 'the first key (default: from the start)')
    .option('--until <key>', 'the key before which it ends (default: to the end)')
    .action(({ to, from = '', until, ...flags }: MoveFlags & { to: number; from?: string; until?: string }) =>
      runMoves(flags, (growth, options) => growth.move(to, { from, until: until ?? null }, options)),
    );

  moving('balance', "spread the keys by each group's free room", ['rdcds group balance --dry-run']).action(
    (flags: MoveFlags) =>
      runMoves(
        flags,
        (growth, options) => growth.balance(options),
        'There is nothing to move. For its room, each group has about its share.',
      ),
  );

  moving('drain', "move all of a group's keys to the others", ['rdcds group drain 1 --bandwidth 50MB'])
    .argument('<group>', 'as `rdcds group ls` numbers it', parseGroup)
    .action((number: number, flags: MoveFlags) =>
      runMoves(flags, (growth, options) => growth.drain(number, options)),
    );

  defineClient(group, 'remove', 'take a drained group out of the configs', ['rdcds group remove 1'])
    .argument('<group>', 'as `rdcds group ls` numbers it', parseGroup)
    .option('--reissue <file...>', 'granted configs outside the directory that should lose the group too')
    .action(remove);
}

export function showKeys({ ranges }: Pick<GroupStatus, 'ranges'>): string {
  return ranges ? showRanges(ranges) : 'unknown while it is down';
}

/** Warns of unfinished moves, and of keys that belong to no group in the config. */
export function warnOfRanges(groups: readonly GroupStatus[]): void {
  for (const { group, arriving } of groups)
    if (arriving.length > 0)
      note(`A move into group ${group} is running or has stopped. Keys: ${showRanges(arriving)}`);
  if (groups.some(({ arriving }) => arriving.length > 0)) note(COPIES_STAY);
  // The keys of a group that is down are unknown.
  if (groups.some(({ ranges }) => !ranges)) return;
  const gap = gapIn(groups.flatMap(({ ranges }) => ranges ?? []));
  if (gap !== undefined)
    note(
      `Warning: no group in this config has the ${gap ? `keys from ${quote(gap)}` : 'first keys'}. Unless they are being handed over, use the config that \`rdcds group add\` issued in its place.`,
    );
}

async function withGrowth<T>(
  { config: path }: ClientFlags,
  work: (growth: GroupAdmin, config: ClientConfig, file: string) => Promise<T>,
): Promise<T> {
  const { fileOf, GroupAdmin, routerOf } = await import('@rdcds/client/groups');
  const config = await configOf(path, {});
  const router = routerOf(config, { onWrong: wrongAnswerWarner() });
  try {
    return await work(new GroupAdmin(router), config, fileOf(config) as string);
  } finally {
    await router.close();
  }
}

async function add(path: string, flags: ClientFlags & { reissue?: string[] }): Promise<void> {
  const other = await readConfigFile(path, clientConfigSchema);
  if (other.groups?.length)
    throw wrongCall(
      `${quote(path)} is the config of a store of several groups. Name that of one new cluster.`,
    );
  const added = groupsOf(other)[0] as GroupConfig;
  const report = await withGrowth(flags, async (growth, config, file) => {
    await checkIsHome(new ClusterDirectory(dirname(file)));
    parseConfig(withGroup(config, added), clientConfigSchema, 'With that group, the config');
    const { entryOf } = await import('@rdcds/client/groups');
    const group = await growth.add(entryOf(added, config));
    return { group, cluster: added.cluster, ...(await addToConfigs(file, added, path, flags.reissue ?? [])) };
  });
  const { deliveries, ...facts } = report;
  if (flags.json) return printJson({ ...facts, copies: deliveries.flatMap(({ copies }) => copies) });
  const { group, cluster, configs, missing, hasDirectories } = facts;
  note(
    `Cluster ${cluster} is group ${group}. These configs have it, with their S3 keys unchanged:`,
    ...configs.map((file) => `  ${shellWord(file)}`),
    ...(deliveries.some(({ copies }) => copies.length > 0)
      ? describeDeliveries(deliveries, 'rdcds credentials')
      : []),
    ...missing.map(
      (name) =>
        `Warning: the config of ${quote(name)} was not found, so it cannot reach the new group. Run this again with --reissue FILE.`,
    ),
    ...(hasDirectories
      ? []
      : [
          'Warning: no granted config got the group, since that needs each config to lie in the directory that its `init` wrote.',
        ]),
    `Give every client its new config. Then move keys to the group, as with: ${commandLine('group balance', flags)}`,
  );
}

async function list(flags: ClientFlags): Promise<void> {
  const groups = await withStore(flags, async (store, { cluster }): Promise<GroupStatus[]> => {
    const status = await store.status();
    return (
      status.groups ?? [
        {
          ...status,
          group: 1,
          cluster,
          ranges: status.leader === null ? null : [{ from: '', until: null }],
          arriving: [],
        },
      ]
    );
  });
  warnOfRanges(groups);
  const entries = groups.map(({ group, cluster, shape, nodes, objects, ranges, arriving }) => {
    const usedBytes = nodes.reduce((sum, node) => sum + (node.usedBytes ?? 0), 0);
    return {
      group,
      cluster,
      shape,
      nodesUp: nodes.filter(({ up }) => up).length,
      objects,
      usedBytes,
      ranges,
      arriving,
    };
  });
  if (flags.json) return printJson(entries);
  const rows = entries.map(({ group, cluster, shape, nodesUp, objects, usedBytes, ranges }) => [
    String(group ?? '?'),
    cluster,
    `N ${shape.nodes}, R ${shape.readThreshold}, K ${shape.storageFactor}, S ${shape.constrained}`,
    `${nodesUp} of ${shape.nodes}`,
    String(objects ?? '-'),
    nodesUp > 0 ? showBytes(usedBytes) : '-',
    showKeys({ ranges }),
  ]);
  print(...table([['GROUP', 'CLUSTER', 'SHAPE', 'UP', 'OBJECTS', 'USED', 'KEYS'], ...rows]));
}

async function runMoves(
  flags: MoveFlags,
  run: (growth: GroupAdmin, options: MovesOptions) => Promise<MovesReport>,
  nothingToDo = 'There is nothing to move.',
): Promise<void> {
  const { dryRun = false, bandwidth: bytesPerSecond, secrecy, verify, json } = flags;
  if (bytesPerSecond === 0) throw wrongCall('--bandwidth must be above 0.');
  const [done, total] = [
    { items: 0, bytes: 0 },
    { items: 0, bytes: 0 },
  ];
  const onPlan = (moves: PlannedMove[]): void => {
    for (const { source, target, objects, bytes, ...range } of moves) {
      total.items += objects;
      total.bytes += bytes;
      const line = `Group ${source} to ${target}: ${counted(objects, 'object')}, ${showBytes(bytes)}. Keys: ${showRanges([range])}`;
      if (!json) (dryRun ? print : note)(line);
    }
  };
  const report = await withGrowth(flags, (growth) =>
    withProgress((bar) => {
      const onProgress: MovesOptions['onProgress'] = ({ objects, bytes }) => {
        done.items += objects;
        done.bytes += bytes;
        bar.amounts(done, total, done.bytes);
      };
      return run(growth, {
        dryRun,
        bytesPerSecond,
        secrecy,
        verify,
        signal: catchInterruption(),
        onPlan,
        onProgress,
      });
    }, !dryRun),
  ).catch((error: unknown) => {
    if (done.bytes > 0 && !json) note(COPIES_STAY);
    throw error;
  });
  if (json) return printJson({ ...report, dryRun });
  if (report.freed > 0) note(`Freed ${counted(report.freed, 'hidden object')} that a stopped move had left.`);
  if (report.moves.length === 0) note(nothingToDo);
  else if (dryRun) note('This was a dry run, and nothing was moved.');
  else
    note(
      `Moved ${counted(total.items, 'object')} (${showBytes(total.bytes)}). Changes waited at most ${Math.ceil(report.pausedMs)} ms.`,
      'The room that they took comes back in some seconds. Wait for that before you balance.',
      ...(secrecy === undefined
        ? []
        : [
            `Their secrecy may now be as low as ${secrecy}${secrecy ? '' : ', which is none'}. \`rdcds status\` counts those that \`rdcds refresh\` can raise.`,
          ]),
    );
}

async function remove(group: number, flags: ClientFlags & { reissue?: string[] }): Promise<void> {
  const { configs, stranded } = await withGrowth(flags, async (growth, _, file) => {
    const cluster = await growth.checkRemovable(group);
    await growth.keepTrail(group).catch((error: unknown) => {
      // Only an admin's config can copy it. Every other config is edited later, often once the group is off.
      if (hasCode(error, 'FORBIDDEN')) return;
      if (!hasCode(error, 'UNAVAILABLE', 'UNAUTHORIZED')) throw error;
      note(`Group ${group} does not answer, so its trail is kept only as far as \`group drain\` copied it.`);
    });
    const stranded = await credentialsOnlyIn(file, cluster);
    return { stranded, configs: await removeFromConfigs(file, cluster, flags.reissue ?? []) };
  });
  if (flags.json) printJson({ group, configs, stranded });
  else
    note(
      `Group ${group} can be switched off. These configs no longer have it:`,
      ...configs.map((file) => `  ${shellWord(file)}`),
      `For any other config, run: rdcds group remove ${group} --config FILE`,
      ...stranded.map(
        (name) => `Warning: only that group knew the credential ${quote(name)}. Grant it again.`,
      ),
    );
}
