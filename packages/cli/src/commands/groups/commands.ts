// Growing a store by whole clusters, and moving its keys between them.
import type { Command } from 'commander';
import { integerFrom, parsePath } from '../../terminal/arguments.js';
import { note, printJson } from '../../terminal/output.js';
import { type ClientFlags, commandLine, defineClient } from '../client.js';
import { list } from './listing.js';
import { add, type MembershipFlags, remove } from './membership.js';
import { addMoveOptions, type MoveFlags, runMoves } from './moves.js';
import { type ReshapeFlags, reshape } from './reshape.js';

const parseGroup = integerFrom(1);

export function addGroupCommands(program: Command): void {
  const group = program
    .command('group')
    .description('add and retire whole clusters, and move keys between them');
  const moving = (name: string, summary: string, examples: string[]): Command =>
    addMoveOptions(
      defineClient(group, name, summary, examples).option('-n, --dry-run', 'only show what would move'),
    );

  defineClient(group, 'add', 'join an empty cluster, and add it to the config in use', [
    'rdcds group add other/client.json',
  ])
    .argument('<config>', "the new cluster's client.json", parsePath)
    .option('--reissue <file...>', 'granted configs outside the directory that should get the group too')
    .action(async (path: string, flags: MembershipFlags) => {
      await report(flags, add(path, flags));
      if (!flags.json)
        note(
          `Give every client its new config. Then move keys to the group, as with: ${commandLine('group balance', flags)}`,
        );
    });

  defineClient(group, 'ls', 'list the groups and their keys', ['rdcds group ls']).action(list);

  moving('move', 'move a range of keys to a group', [
    'rdcds group move --to 2 --from photos/ --until photos0',
  ])
    .requiredOption('--to <group>', 'the group that gets them', parseGroup)
    .option('--from <key>', 'the first key (default: from the start)')
    .option('--until <key>', 'the key before which it ends (default: to the end)')
    .action(({ to, from = '', until, ...flags }: MoveFlags & { to: number; from?: string; until?: string }) =>
      report(
        flags,
        runMoves(flags, (growth, options) => growth.move(to, { from, until: until ?? null }, options)),
      ),
    );

  moving('balance', "spread the keys by each group's free room", ['rdcds group balance --dry-run']).action(
    (flags: MoveFlags) =>
      report(
        flags,
        runMoves(
          flags,
          (growth, options) => growth.balance(options),
          'There is nothing to move. For its room, each group has about its share.',
        ),
      ),
  );

  moving('drain', "move all of a group's keys to the others", ['rdcds group drain 1 --bandwidth 50MB'])
    .argument('<group>', 'as `rdcds group ls` numbers it', parseGroup)
    .action((number: number, flags: MoveFlags) =>
      report(
        flags,
        runMoves(flags, (growth, options) => growth.drain(number, options)),
      ),
    );

  defineClient(group, 'remove', 'take a drained group out of the configs', ['rdcds group remove 1'])
    .argument('<group>', 'as `rdcds group ls` numbers it', parseGroup)
    .option('--reissue <file...>', 'granted configs outside the directory that should lose the group too')
    .action((number: number, flags: MembershipFlags) => report(flags, remove(number, flags)));

  addMoveOptions(
    defineClient(
      group,
      'reshape',
      'move the store to a cluster of another shape: add, drain and remove in one',
      ['rdcds group reshape eight-sites/client.json'],
    ),
  )
    .argument('<config>', "the new cluster's client.json", parsePath)
    .option('--group <g>', 'the group that it replaces, if there are several', parseGroup)
    .option('--reissue <file...>', 'granted configs outside the directory that should follow too')
    .option('-y, --yes', 'do not stop until the new configs are handed out')
    .action((path: string, flags: ReshapeFlags) => report(flags, reshape(path, flags)));
}

async function report({ json }: ClientFlags, work: Promise<object>): Promise<void> {
  const result = await work;
  if (json) printJson(result);
}
