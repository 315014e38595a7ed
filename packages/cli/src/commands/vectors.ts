import type { Change, ChangeOptions } from '@rdcds/client';
import { type Command, Option } from 'commander';
import { openInput } from '../files/input.js';
import { writeOutput } from '../files/output.js';
import { integerFrom, parseCount, parseList, parsePositive } from '../terminal/arguments.js';
import { wrongCall } from '../terminal/failure.js';
import { warnOfIdleSecrecy } from '../terminal/options.js';
import { note, showKey } from '../terminal/output.js';
import { withProgress } from '../terminal/progress.js';
import { parseDeadline } from '../terminal/times.js';
import { encodeVector } from '../vectors/encode.js';
import { DECIMAL_MARKS, SEPARATORS, type TableOptions } from '../vectors/table/options.js';
import { type ChangeFlags, changeOptions, defineChange, reportChange, withStore } from './client.js';
import { reportStat } from './listing.js';

interface CreateFlags extends ChangeFlags {
  length: number;
  limit: number;
  scale?: number;
  maxContributions?: number;
  minContributions?: number;
  contributors?: string[];
  maxWeight?: number;
  deadline?: Date;
}

interface AddFlags extends ChangeFlags, TableOptions {
  dryRun?: boolean;
  force?: boolean;
  weight?: number;
  clip?: number;
  minOthers?: number;
  among?: string[];
}

export function addVectorCommands(program: Command): void {
  defineChange(program, 'create', 'make a vector of zeros for contributors to add into', [
    'rdcds create weights --length 7850 --limit 8 --scale 65536 --min-contributions 10',
    'rdcds create round-1 --length 3 --limit 100 --contributors north,south,west --deadline 2h',
  ])
    .requiredOption('--length <n>', 'how many numbers it holds', integerFrom(1))
    .requiredOption('--limit <x>', 'the greatest magnitude of a contributed value', parsePositive)
    .option('--scale <n>', 'steps per unit; values round to the nearest (default: 1)', parsePositive)
    .option(
      '--max-contributions <n>',
      'how many additions it must hold (default: 10000, or one for each contributor)',
      integerFrom(1),
    )
    .option(
      '--min-contributions <n>',
      'readable only once closed with this many (default: 0, or 2 with --contributors)',
      parseCount,
    )
    .option(
      '--contributors <names>',
      'the only credentials that may add, each once, with commas between',
      parseList,
    )
    .option(
      '--max-weight <n>',
      'each addition has a hidden weight of up to this, for a weighted mean',
      integerFrom(1),
    )
    .option(
      '--deadline <time>',
      'close it then if it has its minimum, or else discard it; a span or an ISO 8601 time',
      parseDeadline,
    )
    .action(create);

  defineChange(program, 'add', 'add numbers into a vector, from JSON, CSV, lines, .npy or .npz', [
    "echo '[1, 2.5, -3]' | rdcds add totals --id sensor-7",
    'rdcds add totals readings.csv --column kWh --dry-run',
  ])
    .argument('[file]', '- is standard input', '-')
    .option('--dry-run', 'print the contribution, rounded as it would count, and add nothing')
    .option('--force', 'add it though it ends in a total, can be read two ways, or is spoiled by rounding')
    .option('--weight <n>', 'its hidden weight, such as a number of samples', integerFrom(1))
    .option(
      '--clip <norm>',
      'first scale the values down to this Euclidean norm, if they pass it',
      parsePositive,
    )
    .option(
      '--min-others <n>',
      'add only if the sum cannot be read without this many other contributors',
      parseCount,
    )
    .option('--among <names>', 'add only if the vector names no contributor outside this list', parseList)
    .option('--column <name>', 'take one column of a table, by its heading or its position from 1')
    .addOption(new Option('--heading <name>', 'as --column, but only by heading').conflicts('column'))
    .addOption(
      new Option('--position <n>', 'as --column, but only by position')
        .argParser(integerFrom(1))
        .conflicts(['column', 'heading']),
    )
    .option('--skip <lines>', 'leave out this many lines at the top', parseCount)
    .option('--skip-last <lines>', 'leave out this many lines at the end, such as a total', parseCount)
    .addOption(
      new Option('--skip-columns <n>', 'leave out this many columns on the left, such as row labels')
        .argParser(parseCount)
        .conflicts(['column', 'heading', 'position']),
    )
    .addOption(
      new Option('--separator <name>', 'what separates the cells; none is one number a line').choices(
        Object.keys(SEPARATORS),
      ),
    )
    .addOption(new Option('--decimal <mark>', 'settle what 1,234 or 1.234 means').choices(DECIMAL_MARKS))
    .action(add);

  defineChange(program, 'close', "end a vector's contributions for good", ['rdcds close weights']).action(
    close,
  );
}

async function create(key: string, flags: CreateFlags): Promise<void> {
  const { length, limit, scale, maxContributions, minContributions, contributors, maxWeight, deadline } =
    flags;
  const format = {
    length,
    limit,
    scale,
    maxContributions,
    minContributions,
    contributors,
    maxWeight,
    deadline,
  };
  await withStore(flags, (store) =>
    send(flags, (options) => store.createVector(key, { ...format, ...options })),
  );
}

async function send(flags: ChangeFlags, change: (options: ChangeOptions) => Promise<Change>): Promise<void> {
  reportChange(
    await withProgress((bar) => change({ ...changeOptions(flags), onProgress: bar.bytes })),
    flags,
  );
}

async function add(key: string, file: string, flags: AddFlags): Promise<void> {
  const input = await openInput(file);
  await withStore(flags, async (store) => {
    const { weight, clip, minOthers, among } = flags;
    const { decodeVector } = await import('../vectors/decode.js');
    const { asClipped, asContributed, roundingLoss, vectorFormatOf } = await import('@rdcds/client/arrays');
    const format = vectorFormatOf(await store.stat(key));
    const { values: given, notes, doubt } = await decodeVector(input, format.length, flags);
    const values = asClipped(given, clip);
    const { problem, isSpoiled } = roundingLoss(values, format.scale, { weight });
    const objection = doubt ?? (isSpoiled && problem);
    if (objection && !flags.force && !flags.dryRun) {
      throw wrongCall(
        `Not added: ${objection} A contribution cannot be taken back, so this one needs --force.`,
      );
    }
    for (const remark of notes) note(remark);
    if (problem) note(`Warning: ${problem}`);
    if (flags.dryRun) await printContribution(key, asContributed(values, format, weight), flags);
    else
      await send(flags, (options) =>
        store.add(key, values, { weight, terms: { minOthers, among }, ...options }),
      );
  });
}

async function printContribution(key: string, values: Float64Array, { json }: AddFlags): Promise<void> {
  await writeOutput('-', async (write) => {
    if (json) await write('{"values":');
    for await (const piece of encodeVector(values, 'json')) await write(piece);
    await write(json ? ',"dryRun":true}\n' : '\n');
  });
  if (!json) note(`${showKey(key)}: a dry run, so nothing was added.`);
}

async function close(key: string, flags: ChangeFlags): Promise<void> {
  warnOfIdleSecrecy(flags);
  const stat = await withStore(flags, (store) => store.closeVector(key, changeOptions(flags)));
  reportStat(stat, flags);
  if (stat.repeated && !flags.json)
    note(`${showKey(key)}: already done under this --id. Nothing changed now.`);
}
