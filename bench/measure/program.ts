import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import type { TestCluster } from '../../test/harness/cluster.js';
import { memoryMb } from './usage.js';

const SAMPLE_MS = 50;

export interface Finished {
  seconds: number;
  stdout: string;
  memorySamplesMb: number[];
}

export function start(cluster: TestCluster, args: string[], more: NodeJS.ProcessEnv = {}): ChildProcess {
  const env = { ...process.env, RDCDS_CONFIG: cluster.clientConfig, ...more };
  return spawn(process.execPath, args, { cwd: cluster.root, env, stdio: ['ignore', 'pipe', 'inherit'] });
}

/** Runs a Node program, which must succeed, in the cluster's scratch directory. */
export async function finish(cluster: TestCluster, args: string[]): Promise<Finished> {
  const startedMs = performance.now();
  const child = start(cluster, args);
  const samplesMb: number[] = [];
  const sampler = setInterval(() => samplesMb.push(memoryMb(child.pid)), SAMPLE_MS);
  child.once('exit', () => clearInterval(sampler));
  const [stdout, [status]] = await Promise.all([text(child.stdout), once(child, 'exit')]);
  if (status !== 0) throw new Error(`${args.join(' ')} ended with status ${status}: ${stdout}`);
  // A process that is ending has no memory to report.
  const memorySamplesMb = samplesMb.filter((sample) => sample > 0);
  return { seconds: (performance.now() - startedMs) / 1000, stdout, memorySamplesMb };
}
