import { quote } from '@rdcds/protocol';
import { type Command, Option } from 'commander';
import { openInput, readWhole } from '../files/input.js';
import { integerFrom, parseCount, parsePositive } from '../terminal/arguments.js';
import { wrongCall } from '../terminal/failure.js';
import { catchInterruption } from '../terminal/interruption.js';
import { withProgress } from '../terminal/progress.js';
import type { TableOptions } from '../vectors/table.js';
import { type ChangeFlags, changeOptions, defineChange, reportChange, withStore } from './client.js';
import { reportStat } from './listing.js';

/** The longest vector as 64-bit floats, with room for a header. */
const MAX_FILE_BYTES = 2 ** 30 + 2 ** 16;

interface CreateFlags extends ChangeFlags {
  length: number;
  limit: number;
  scale?: number;
  maxContributions?: number;
  minContributions?: number;
}

export function addVectorCommands(program: Command): void {
  defineChange(program, 'create', 'make a vector of zeros for contributors to add into', [
    'rdcds create weights --length 7850 --limit 8 --scale 65536 --min-contributions 10',
  ])
    .requiredOption('--length <n>', 'how many numbers it holds', integerFrom(1))
    .requiredOption('--limit <x>', 'the greatest magnitude of a contributed value', parsePositive)
    .option('--scale <n>', 'steps per unit; values round to the nearest (default: 1)', parsePositive)
    .option('--max-contributions <n>', 'how many additions it must hold (default: 10000)', integerFrom(1))
    .option('--min-contributions <n>', 'readable only once closed with this many', parseCount)
    .action(create);

  defineChange(program, 'add', 'add numbers into a vector, from JSON, CSV, lines or .npy', [
    "echo '[1, 2.5, -3]' | rdcds add totals --id sensor-7",
    'rdcds add totals readings.csv --column kWh',
  ])
    .argument('[file]', '- is standard input', '-')
    .option('--column <name>', 'take one column of a table, by its heading or its number from 1')
    .option('--skip <lines>', 'leave out this many lines at the top', parseCount)
    .addOption(new Option('--decimal <mark>', 'settle what 1,234 or 1.234 means').choices(['point', 'comma']))
    .action(add);

  defineChange(program, 'close', "end a vector's contributions for good", ['rdcds close weights']).action(
    close,
  );
}

async function create(key: string, flags: CreateFlags): Promise<void> {
  const { length, limit, scale, maxContributions, minContributions } = flags;
  const format = { length, limit, scale, maxContributions, minContributions };
  const change = await withStore(flags, (store) =>
    withProgress((bar) =>
      store.createVector(key, {
        ...format,
        ...changeOptions(flags, catchInterruption()),
        onProgress: ({ bytes, totalBytes }) => bar.bytes(bytes, totalBytes),
      }),
    ),
  );
  reportChange(change, flags);
}

async function add(key: string, file: string, flags: ChangeFlags & TableOptions): Promise<void> {
  const input = await openInput(file, MAX_FILE_BYTES);
  const change = await withStore(flags, async (store) => {
    const { length } = await store.stat(key);
    if (length === undefined)
      throw wrongCall(`${quote(key)} holds bytes. Make a vector with \`rdcds create\`.`);
    const { decodeVector } = await import('../vectors/decode.js');
    const values = decodeVector(await readWhole(input, MAX_FILE_BYTES), input.name, length, flags);
    return withProgress((bar) =>
      store.add(key, values, {
        ...changeOptions(flags, catchInterruption()),
        onProgress: ({ bytes, totalBytes }) => bar.bytes(bytes, totalBytes),
      }),
    );
  });
  reportChange(change, flags);
}

async function close(key: string, flags: ChangeFlags): Promise<void> {
  const stat = await withStore(flags, (store) =>
    store.closeVector(key, changeOptions(flags, catchInterruption())),
  );
  reportStat(stat, flags);
}
