import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually } from '../../test/harness/eventually.js';
import { reservePorts } from '../../test/harness/ports.js';
import type { S3Access } from '../../test/harness/s3-client.js';

const KEYS = { accessKeyId: 'benchmark', secretAccessKey: 'made-up-for-loopback' };

/** How to start the `minio` on the path for each host, with a drive each under `root`, of which any two may fail. */
export function minioServers(
  root: string,
  hosts: readonly string[],
): { command: string[]; env: NodeJS.ProcessEnv }[] {
  const drives = hosts.map((host, index) => `http://${host}${join(root, String(index))}`);
  const env = {
    PATH: process.env.PATH,
    HOME: root,
    MINIO_ROOT_USER: KEYS.accessKeyId,
    MINIO_ROOT_PASSWORD: KEYS.secretAccessKey,
    MINIO_STORAGE_CLASS_STANDARD: 'EC:2',
    // Without this, MinIO refuses drives that share the system's disk.
    MINIO_ROOTDRIVE_THRESHOLD_SIZE: '1',
    MINIO_UPDATE: 'off',
    MINIO_BROWSER: 'off',
  };
  // In a container it must be told which of the loopback addresses is its own.
  return hosts.map((host) => ({
    command: ['minio', 'server', '--address', host, ...drives],
    env: { ...env, _MINIO_SERVER_LOCAL: host },
  }));
}

/** Resolves to the way in through the first host. */
export async function untilMinioServes(hosts: readonly string[]): Promise<S3Access> {
  for (const host of hosts) {
    await eventually(async () => {
      if (!(await fetch(`http://${host}/minio/health/cluster`)).ok)
        throw new Error(`MinIO at ${host} is not ready`);
    }, 60_000);
  }
  return { ...KEYS, endpoint: `http://${hosts[0]}` };
}

/** Seven processes on loopback. */
export async function withMinio<T>(use: (access: S3Access) => Promise<T>): Promise<T> {
  const [root, ports] = [await mkdtemp(join(tmpdir(), 'rdcds-minio-')), await reservePorts()];
  const hosts = Array.from({ length: 7 }, (_, index) => `127.0.0.1:${ports.base + index}`);
  const children = minioServers(root, hosts).map(({ command: [program, ...args], env }) =>
    spawn(program, args, { env, stdio: 'ignore' }),
  );
  try {
    await Promise.all(children.map((child) => once(child, 'spawn')));
    return await use(await untilMinioServes(hosts));
  } finally {
    await Promise.all(children.map((child) => child.kill('SIGKILL') && once(child, 'exit')));
    ports.release();
    await rm(root, { recursive: true, force: true });
  }
}
