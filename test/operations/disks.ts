// What happens to data directories: rot, backups and restores.
import { closeSync, cpSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { TestCluster } from '../harness/cluster.js';

/** The pack that a node writes to now. */
export function lastPack(cluster: TestCluster, node: number): string {
  return cluster.shareFiles(node).sort((a, b) => Number(basename(b)) - Number(basename(a)))[0];
}

export function flipBit(path: string, position: number, bit = 0): void {
  const [file, byte] = [openSync(path, 'r+'), Buffer.alloc(1)];
  readSync(file, byte, 0, 1, position);
  writeSync(file, Buffer.of(byte.readUInt8() ^ (1 << bit)), 0, 1, position);
  closeSync(file);
}

/** Stops the node and copies its data. Resolves to a function that stops it again and restores that copy. */
export async function backUp(cluster: TestCluster, node: number): Promise<() => Promise<void>> {
  const copy = join(cluster.root, `backup-${node}-${performance.now()}`);
  await cluster.kill(node);
  cpSync(cluster.dataDir(node), copy, { recursive: true });
  return async () => {
    await cluster.kill(node);
    rmSync(cluster.dataDir(node), { recursive: true, force: true });
    cpSync(copy, cluster.dataDir(node), { recursive: true });
  };
}
