import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import type { Work } from '../cluster/workloads.js';

/** Operations a second. The objects stay, for `radosGets`. */
export function radosPuts({ bytes, inFlight }: Work, seconds: number): Promise<number> {
  return bench([seconds, 'write', '-b', bytes, '-t', inFlight, '--no-cleanup']);
}

/** Reads the last puts' objects at random, without the cost of comparing them. */
export function radosGets({ inFlight }: Work, seconds: number): Promise<number> {
  return bench([seconds, 'rand', '-t', inFlight, '--no-verify']);
}

async function bench(args: (string | number)[]): Promise<number> {
  const output = await rados(['-p', 'k5m2', 'bench', ...args]);
  // Its own averages are rounded to whole numbers.
  const operations = Number(/Total (?:writes|reads) made:\s+(\d+)/.exec(output)?.[1]);
  const seconds = Number(/Total time run:\s+([\d.]+)/.exec(output)?.[1]);
  if (!(operations / seconds > 0)) throw new Error(`rados bench printed no result:\n${output}`);
  return operations / seconds;
}

async function rados(args: (string | number)[]): Promise<string> {
  return (await promisify(execFile)('rados', args.map(String))).stdout;
}
