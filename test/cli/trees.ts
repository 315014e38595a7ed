import { createHash } from 'node:crypto';
import { lstatSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export function writeTree(root: string, files: Record<string, string | Uint8Array>): void {
  for (const [path, data] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), data);
  }
}

/** Sorted, and without folders. No link is followed. */
export function pathsIn(root: string, folder = ''): string[] {
  return readdirSync(join(root, folder), { withFileTypes: true })
    .flatMap((entry) =>
      entry.isDirectory() ? pathsIn(root, `${folder}${entry.name}/`) : folder + entry.name,
    )
    .sort();
}

/** Each file's hash, mode, and time in microseconds. */
export function describeTree(root: string): Record<string, string> {
  return Object.fromEntries(
    pathsIn(root).map((path) => {
      const { mode, mtimeNs } = lstatSync(join(root, path), { bigint: true });
      const hash = createHash('sha256').update(readFileSync(join(root, path)));
      return [path, `${hash.digest('hex')} ${mode.toString(8)} ${mtimeNs / 1000n}`];
    }),
  );
}
