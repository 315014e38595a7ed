import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CLI, type TestCluster } from '../../test/harness/cluster.js';
import { streamOf } from '../cluster/stream.js';
import { withCluster } from '../cluster/subject.js';
import { finish, start } from '../measure/program.js';
import { printFigure, printHeading } from '../measure/report.js';
import { peakOf } from '../measure/samples.js';
import { scaled } from '../s3/subject.js';

const FILE_BYTES = scaled(2 ** 31);
/** Share bytes for each byte of a plain object in the default shape. */
const [PUT_COST, GET_COST] = [11 / 3, 13 / 9];
const POLL_MS = 5;
const MIN_SAMPLES = 10;

export function benchKilled(): Promise<void> {
  return withCluster([], async ({ cluster }) => {
    await mkdir(join(cluster.root, 'tree'));
    await writeFile(join(cluster.root, 'tree/large'), streamOf(FILE_BYTES));
    printHeading(
      `A file of ${Math.round(FILE_BYTES / 1e6)} MB, with each command killed halfway and run again`,
    );
    await killAndResume(cluster, ['push', 'tree', 'tree/'], 'wchar', PUT_COST * FILE_BYTES);
    await killAndResume(cluster, ['pull', 'tree/', 'copy'], 'rchar', GET_COST * FILE_BYTES);
    execFileSync('diff', ['-r', 'tree', 'copy'], { cwd: cluster.root });
  });
}

/** The traffic of the killed run is all that the kernel saw it write, or read. */
async function killAndResume(
  cluster: TestCluster,
  args: string[],
  counter: string,
  wholeBytes: number,
): Promise<void> {
  const child = start(cluster, [CLI, ...args]);
  const movedBytes = (): number =>
    Number(new RegExp(`${counter}: (\\d+)`).exec(readFileSync(`/proc/${child.pid}/io`, 'utf8'))?.[1]);
  while (movedBytes() < wholeBytes / 2) await sleep(POLL_MS);
  child.kill('SIGSTOP');
  await sleep(10 * POLL_MS);
  const firstBytes = movedBytes();
  child.kill('SIGKILL');
  await once(child, 'exit');

  const second = await finish(cluster, [CLI, ...args, '--json']);
  const bothBytes = firstBytes + JSON.parse(second.stdout).cost.bytes;
  printFigure(`${args[0]}: both runs' traffic, over one whole run's`, bothBytes / wholeBytes);
  printFigure('  moved twice, MB of the file', ((bothBytes / wholeBytes - 1) * FILE_BYTES) / 1e6);
  printFigure('  the second run, s', second.seconds);
  printFigure('  its peak memory, MB', peakOf(second.memorySamplesMb, MIN_SAMPLES));
}
