import type { GroupAdmin, MovesOptions, MovesReport, PlannedMove } from '@rdcds/client/groups';
import { type ClientConfig, showRanges } from '@rdcds/protocol';
import type { Command } from 'commander';
import { parseCount, parseRate } from '../../terminal/arguments.js';
import { catchInterruption } from '../../terminal/interruption.js';
import { counted, note, print, showBytes } from '../../terminal/output.js';
import { withProgress } from '../../terminal/progress.js';
import { type ClientFlags, configOf } from '../client.js';
import { verifyOption, wrongAnswerWarner } from '../verifying.js';

export interface MoveFlags extends ClientFlags {
  dryRun?: boolean;
  bandwidth?: number;
  secrecy?: number;
}

export const COPIES_STAY =
  'Copies that were not handed over stay hidden in their target, for the next run. To free them instead, move the same keys to the group that has them.';

export function addMoveOptions(command: Command): Command {
  return command
    .option('--bandwidth <size>', 'copy at most this many bytes of objects a second', parseRate)
    .option('--secrecy <x>', 'let objects that have more be lowered to x', parseCount)
    .addOption(verifyOption('1, if the shape allows'));
}

export async function withGrowth<T>(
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

/** Resolves to the report that `--json` prints. Without that flag, it tells the user itself. */
export async function runMoves(
  flags: MoveFlags,
  run: (growth: GroupAdmin, options: MovesOptions) => Promise<MovesReport>,
  nothingToDo = 'There is nothing to move.',
): Promise<MovesReport & { dryRun: boolean }> {
  const { dryRun = false, bandwidth: bytesPerSecond, secrecy, verify, json } = flags;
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
        onWait: () => note('Waiting for another balance to end.'),
        onProgress,
      });
    }, !dryRun),
  ).catch((error: unknown) => {
    if (done.bytes > 0 && !json) note(COPIES_STAY);
    throw error;
  });
  if (json) return { ...report, dryRun };
  if (report.freed > 0) note(`Freed ${counted(report.freed, 'hidden object')} that a stopped move had left.`);
  if (report.moves.length === 0) note(nothingToDo);
  else if (dryRun) note('This was a dry run, and nothing was moved.');
  else
    note(
      `Moved ${counted(total.items, 'object')} (${showBytes(total.bytes)}). Changes waited at most ${Math.ceil(report.pausedMs)} ms.`,
      ...(secrecy === undefined
        ? []
        : [
            `Their secrecy may now be as low as ${secrecy}${secrecy ? '' : ', which is none'}. \`rdcds status\` counts those that \`rdcds refresh\` can raise.`,
          ]),
    );
  return { ...report, dryRun };
}
