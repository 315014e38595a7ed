// Measures a disk's free space. Linux counts free blocks in units of `f_frsize`, but Node reports only `f_bsize`,
// the best size for a transfer. On most file systems the two are equal. On virtiofs, as under Docker Desktop, the
// second is 256 times the first.
import { execFile } from 'node:child_process';
import { statfs } from 'node:fs/promises';
import { promisify } from 'node:util';

/** If Node reports a block size up to this, it is the true unit. */
const PLAIN_BLOCK_BYTES = 4096;

/** Returns a function that measures the free bytes under `path`. */
export function freeSpaceMeter(path: string): () => Promise<number> {
  let unitBytes: Promise<number | undefined> | undefined;
  return async () => {
    const { bavail, bsize } = await statfs(path);
    if (process.platform !== 'linux' || bsize <= PLAIN_BLOCK_BYTES) return bavail * bsize;
    unitBytes ??= askForUnit(path);
    // If `stat` failed, the figure may be too high. A write that then finds no room is still refused as `FULL`.
    return bavail * ((await unitBytes) ?? bsize);
  };
}

/** Both GNU and BusyBox have this form of `stat`. */
function askForUnit(path: string): Promise<number | undefined> {
  return promisify(execFile)('stat', ['-f', '-c', '%S', '--', path]).then(
    ({ stdout }) => Number(stdout) || undefined,
    () => undefined,
  );
}
