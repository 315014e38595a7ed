import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually } from '../../test/harness/eventually.js';
import { reservePorts } from '../../test/harness/ports.js';
import type { S3Access } from '../../test/harness/s3-client.js';

const KEYS = { accessKeyId: 'benchmark', secretAccessKey: 'made-up-for-loopback' };

/** Seven processes of the `minio` on the path, with a drive each, of which any five can read. */
export async function withMinio<T>(use: (access: S3Access) => Promise<T>): Promise<T> {
  const [root, ports] = [await mkdtemp(join(tmpdir(), 'rdcds-minio-')), await reservePorts()];
  const hosts = Array.from({ length: 7 }, (_, index) => `127.0.0.1:${ports.base + index}`);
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
  const children = hosts.map((host) =>
    spawn('minio', ['server', '--address', host, ...drives], {
      env: { ...env, _MINIO_SERVER_LOCAL: host },
      stdio: 'ignore',
    }),
  );
  try {
    await Promise.all(children.map((child) => once(child, 'spawn')));
    for (const host of hosts) {
      await eventually(async () => {
        if (!(await fetch(`http://${host}/minio/health/cluster`)).ok)
          throw new Error(`MinIO at ${host} is not ready`);
      }, 60_000);
    }
    return await use({ ...KEYS, endpoint: `http://${hosts[0]}` });
  } finally {
    await Promise.all(children.map((child) => child.kill('SIGKILL') && once(child, 'exit')));
    ports.release();
    await rm(root, { recursive: true, force: true });
  }
}
