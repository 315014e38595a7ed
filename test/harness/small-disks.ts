import { execFileSync } from 'node:child_process';
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { patchJson, type TestCluster } from './cluster.js';
import { succeeds } from './installed.js';

/** A way to leave a running node with no room on its disk. */
export interface SmallDisk {
  name: string;
  isPossible: boolean;
  /** Starts a node that is not running. */
  start(cluster: TestCluster, node: number, reserveBytes?: number): Promise<void>;
  /** From now on even the database's writes fail. */
  fill(cluster: TestCluster, node: number): void;
  free(cluster: TestCluster, node: number): void;
}

const PRIVATE_MOUNTS = ['--map-root-user', '--mount'];
const fillerOf = (cluster: TestCluster, node: number) =>
  join(`/proc/${cluster.pid(node)}/root`, cluster.root, 'tmpfs', 'filler');

export const TMPFS_BYTES = 24 * 2 ** 20;

/** The node works on a copy of its directory, which only it can see and which ends with it. */
export const tmpfs: SmallDisk = {
  name: 'a full tmpfs',
  isPossible: succeeds('unshare', ...PRIVATE_MOUNTS, 'mount', '-t', 'tmpfs', 'tmpfs', '/tmp'),
  async start(cluster, node, reserveBytes = TMPFS_BYTES / 4) {
    const script = `mkdir -p "$1" && mount -t tmpfs -o size=${TMPFS_BYTES} tmpfs "$1" &&
      cp -R "$2" "$1/data" && mount --bind "$1/data" "$2" && shift 2 && exec "$@"`;
    const paths = [join(cluster.root, 'tmpfs'), cluster.dataDir(node)];
    patchJson(cluster.nodeConfig(node), { reserveBytes });
    await cluster.startNode(node, {
      wrapper: ['unshare', ...PRIVATE_MOUNTS, 'sh', '-c', script, 'sh', ...paths],
    });
  },
  fill(cluster, node) {
    try {
      appendFileSync(fillerOf(cluster, node), Buffer.alloc(TMPFS_BYTES));
    } catch (error) {
      if (error.code !== 'ENOSPC') throw error;
    }
  },
  free: (cluster, node) => rmSync(fillerOf(cluster, node)),
};

const limitFiles = (cluster: TestCluster, node: number, bytes: string) =>
  void execFileSync('prlimit', ['--pid', String(cluster.pid(node)), `--fsize=${bytes}:`]);

/** Needs no namespace. The kernel refuses every write to a file, those to the node's log included. */
export const fileSizeLimit: SmallDisk = {
  name: 'a file size limit',
  isPossible: succeeds('prlimit', '--version'),
  start: (cluster, node) => cluster.startNode(node),
  fill: (cluster, node) => limitFiles(cluster, node, '0'),
  free: (cluster, node) => limitFiles(cluster, node, 'unlimited'),
};
