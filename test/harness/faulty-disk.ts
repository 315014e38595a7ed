import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import type { TestCluster } from './cluster.js';
import { succeeds } from './installed.js';

const SOURCE = fileURLToPath(new URL('faulty-disk.c', import.meta.url));

export const canFaultDisks = process.platform === 'linux' && succeeds('cc', '--version');

/** Restarts a node on a disk whose faults the test switches. */
export async function onFaultyDisk(cluster: TestCluster, node: number) {
  const [library, switches] = [join(cluster.root, 'faulty-disk.so'), join(cluster.root, `faults-${node}`)];
  if (!existsSync(library)) execFileSync('cc', ['-shared', '-fPIC', '-o', library, SOURCE, '-ldl']);
  mkdirSync(switches, { recursive: true });
  const disk = {
    begin: (fault: 'hang' | 'meta-page' | 'large-transfers') => writeFileSync(join(switches, fault), ''),
    mend: () => rmSync(join(switches, 'hang'), { force: true }),
  };
  onTestFinished(disk.mend);
  const settings = [
    `LD_PRELOAD=${library}`,
    `FAULT_DATA=${cluster.dataDir(node)}`,
    `FAULT_SWITCHES=${switches}`,
  ];
  await cluster.kill(node);
  await cluster.startNode(node, { wrapper: ['env', ...settings] });
  return disk;
}
