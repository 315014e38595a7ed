// Plays the example of Zhao, Jia and Jia's paper on real processes, and measures it at the sockets.
import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { reservePorts } from '../../test/harness/ports.js';
import { HOST, MeteredNode } from './metered-node.js';

const NODES = 7;
const TOLERANCE = 0.03;
const CLI = resolve('dist/cli.js');
const FILE = 'node_modules/typescript/lib/typescript.js';

const directory = mkdtempSync(join(tmpdir(), 'rdcds-demo-'));
const original = readFileSync(FILE);
const edited = Buffer.from(
  original.toString('latin1').replace(/[a-z]+/g, (word) => word.toUpperCase()),
  'latin1',
);
const { base } = await reservePorts();
const nodes = Array.from({ length: NODES }, (_, index) => {
  const command = [CLI, 'node', '--config', join(directory, `node-${index + 1}`, 'node.json')];
  return new MeteredNode(command, base + index, base + NODES + index);
});

async function rdcds(...args: string[]): Promise<void> {
  const env = { ...process.env, RDCDS_CONFIG: 'client.json' };
  await promisify(execFile)(process.execPath, [CLI, ...args], { cwd: directory, env });
}

/** Runs a command, and prints the bytes that it moved per byte of the file beside the bound. */
async function measure(
  name: string,
  [numerator, denominator]: [number, number],
  args: string[],
): Promise<void> {
  for (const node of nodes) node.bytes = 0;
  await rdcds(...args);
  const cost = nodes.reduce((sum, node) => sum + node.bytes, 0) / original.length;
  const excess = cost / (numerator / denominator) - 1;
  const bound = `${numerator}/${denominator} = ${(numerator / denominator).toFixed(4)}`;
  console.log(`   MB by node: ${nodes.map(({ bytes }) => (bytes / 1e6).toFixed(2)).join('  ')}`);
  console.log(
    `   ${name} cost ${cost.toFixed(4)}, bound ${bound} (${excess < 0 ? '' : '+'}${(100 * excess).toFixed(2)}%)\n`,
  );
  if (Math.abs(excess) > TOLERANCE) throw new Error(`${name} cost is not within 3% of the bound.`);
}

async function play(): Promise<void> {
  console.log('Seven nodes. Any five serve a read, and nodes 1 and 2 hold only 1/6 of each object.');
  console.log('A cost is all TCP payload between client and nodes, both ways, per byte of the file.\n');
  const proxies = nodes.map((_, index) => `${HOST}:${base + NODES + index}`);
  await rdcds('init', '.', '--base-port', String(base), '--client-hosts', proxies.join());
  await Promise.all(nodes.map((node) => node.start()));

  console.log(`1. Put ${FILE} (${(original.length / 1e6).toFixed(1)} MB), hidden from any two nodes.`);
  await measure('Put', [11, 3], ['put', 'file', resolve(FILE), '--secrecy', '2']);

  console.log('2. Kill node 1. Send the update that turns the file to upper case, hidden from any one node.');
  await nodes[0]?.kill();
  writeFileSync(
    join(directory, 'increment'),
    original.map((byte, index) => byte ^ (edited[index] ?? 0)),
  );
  await measure('Update', [9, 4], ['update', 'file', 'increment', '--secrecy', '1']);

  console.log('3. Bring back node 1, which missed the update. Kill node 3, and read without a check.');
  await nodes[0]?.start();
  await nodes[2]?.kill();
  await measure('Read', [5, 3], ['get', 'file', 'copy', '--verify', '0']);

  if (!readFileSync(join(directory, 'copy')).equals(edited)) throw new Error('The file came back wrong.');
  console.log('4. What came back is the file in upper case, byte for byte.');
}

async function cleanUp(): Promise<void> {
  await Promise.all(nodes.map((node) => node.kill()));
  rmSync(directory, { recursive: true, force: true });
}

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => cleanUp().then(() => process.exit(1)));
try {
  await play();
} catch (error) {
  console.error(`The demo failed: ${error instanceof Error ? error.message : error}`);
  process.exitCode = 1;
} finally {
  await cleanUp();
}
