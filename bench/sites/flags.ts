import { spawnSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { ROWS, type Row } from './rows.js';

const USAGE = `npm run bench -- sites [--alone] [--rows ID,ID] [--rounds N] [--chart FILE]
The rows are ${ROWS.map(({ id }) => id).join(', ')}.`;
const OPTIONS = {
  alone: { type: 'boolean', default: false },
  rows: { type: 'string' },
  rounds: { type: 'string', default: '3' },
  chart: { type: 'string', default: 'docs/performance-sites.svg' },
} as const;
const PEER_PACKAGES = { garage: 'garage', minio: 'minio-server' };

export interface Flags {
  /** Without the peers. */
  isAlone: boolean;
  rows: readonly Row[];
  rounds: number;
  /** Undefined unless the run has every row and both peers. */
  chart: string | undefined;
}

/** Ends the process if the flags are wrong, or ask for a peer that is not installed. */
export function readFlags(): Flags {
  try {
    return parseFlags();
  } catch (error) {
    console.error(`${(error as Error).message}\n${USAGE}`);
    return process.exit(2);
  }
}

function parseFlags(): Flags {
  const { values } = parseArgs({ options: OPTIONS });
  const ids = values.rows?.split(',');
  const unknown = ids?.find((id) => !ROWS.some((row) => row.id === id));
  if (unknown !== undefined) throw new Error(`There is no row "${unknown}".`);
  const rounds = Number(values.rounds);
  if (!Number.isInteger(rounds) || rounds < 1) throw new Error('--rounds must be a positive whole number.');
  for (const [program, name] of values.alone ? [] : Object.entries(PEER_PACKAGES)) {
    if (spawnSync(program, ['--version']).error)
      throw new Error(
        `\`${program}\` is not on the PATH. Install it, such as from conda-forge's ${name}, or give --alone.`,
      );
  }
  const rows = ROWS.filter(({ id }) => ids?.includes(id) ?? true);
  const isFull = !values.alone && rows.length === ROWS.length;
  return { isAlone: values.alone, rows, rounds, chart: isFull ? values.chart : undefined };
}
