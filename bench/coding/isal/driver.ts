import { execFileSync, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const REPEATS = 4000;

/** The seconds that ISA-L takes to apply one matrix to runs of `runBytes`. */
export type TimeIsal = (outputs: number, inputs: number, runBytes: number) => number;

/** Compiles encode.c into `directory`. */
export function buildIsal(directory: string): TimeIsal {
  const source = fileURLToPath(new URL('encode.c', import.meta.url));
  const program = join(directory, 'encode');
  const build = spawnSync('cc', ['-O2', source, '-lisal', '-o', program], { encoding: 'utf8' });
  if (build.status !== 0)
    throw new Error(`ISA-L needs cc and libisal-dev: ${build.error?.message ?? build.stderr.trim()}`);
  return (outputs, inputs, runBytes) =>
    Number(execFileSync(program, [outputs, inputs, runBytes, REPEATS].map(String), { encoding: 'utf8' })) /
    REPEATS;
}
