import { deepStrictEqual } from 'node:assert';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { KIB, MIB } from '@rdcds/protocol';
import { describeTree, writeTree } from '../../test/cli/trees.js';
import { CLI } from '../../test/harness/cluster.js';
import { withCluster } from '../cluster/subject.js';
import { type Finished, finish } from '../measure/program.js';
import { printFigure, printHeading } from '../measure/report.js';
import { peakOf } from '../measure/samples.js';
import { scaled } from '../s3/subject.js';

const FILES = scaled(20_000);
const JOBS = '64';
const LOOP = fileURLToPath(new URL('sdk-loop.js', import.meta.url));
const MIN_SAMPLES = 5;

export function benchManyFiles(): Promise<void> {
  return withCluster([], async ({ cluster }) => {
    const path = (name: string): string => join(cluster.root, name);
    const command = (...args: string[]) => finish(cluster, [CLI, ...args, '--jobs', JOBS, '--json']);
    const loop = (...args: string[]) => finish(cluster, [LOOP, ...args, JOBS]);
    const bytes = writeMixedFiles(path('tree'), FILES);
    writeMixedFiles(path('warm-up'), FILES / 10);
    await loop('up', 'warm-up', 'warm-up/');
    await loop('down', 'warm-up-copy', 'warm-up/');

    // The loop goes before and after, so that a drift of the machine's speed favours neither.
    const inTurns = async (byLoop: (turn: string) => Promise<Finished>, ...args: string[]) => {
      const turns: Finished[] = [];
      for (const turn of [() => byLoop('before'), () => command(...args), () => byLoop('after')]) {
        execFileSync('sync', ['-f', cluster.root]);
        turns.push(await turn());
      }
      return turns;
    };
    const up = await inTurns((turn) => loop('up', 'tree', `${turn}/`), 'push', 'tree', 'tree/');
    const down = await inTurns((turn) => loop('down', turn, `${turn}/`), 'pull', 'tree/', 'copy');
    deepStrictEqual(describeTree(path('copy')), describeTree(path('tree')));
    const again = await command('push', 'tree', 'tree/');
    const { unchanged, cost } = JSON.parse(again.stdout);
    deepStrictEqual({ unchanged, shareBytes: cost.bytes }, { unchanged: FILES, shareBytes: 0 });

    printHeading(`${FILES} files of ${Math.round(bytes / 1e6)} MB, up and back identical`);
    printTurns('push', up);
    printTurns('pull', down);
    printFigure('a second push, which sent no share bytes, s', again.seconds);
  });
}

function printTurns(name: string, [before, own, after]: Finished[]): void {
  const samples = own.memorySamplesMb;
  const half = Math.floor(samples.length / 2);
  const [first, second] = [samples.slice(0, half), samples.slice(half)].map((part) =>
    peakOf(part, MIN_SAMPLES),
  );
  printFigure(`${name}, s`, own.seconds);
  printFigure('  the loop before it, s', before.seconds);
  printFigure('  the loop after it, s', after.seconds);
  printFigure('  over their mean', (2 * own.seconds) / (before.seconds + after.seconds));
  printFigure('  peak memory, MB', Math.max(first, second));
  printFigure('  in its second half, over its first', second / first);
}

/** Spread evenly over a few hundred folders. Returns their size. */
function writeMixedFiles(root: string, count: number): number {
  let bytes = 0;
  for (let index = 0; index < count; index++) {
    const name = `${index % 7}/folder ${index % 59}/ü${index}.bin`;
    const data = randomBytes(sizeOf(index));
    writeTree(root, { [name]: data });
    if (index % 10 === 0) chmodSync(join(root, name), 0o750);
    bytes += data.length;
  }
  return bytes;
}

function sizeOf(index: number): number {
  const spread = ((index * 7919) % 1009) / 1009;
  if (index % 5000 === 4999) return 20 * MIB;
  if (index % 500 === 1) return Math.round((1 + spread) * MIB);
  if (index % 100 === 2) return 0;
  return Math.round(spread * (index % 20 === 3 ? 128 * KIB : 8 * KIB));
}
