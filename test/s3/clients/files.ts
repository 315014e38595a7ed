import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fingerprint } from '../../harness/objects.js';

/** More than two parts for every client, and it ends in the middle of a stripe. */
export const LARGE = 'large.bin';

const FILES: Record<string, Buffer> = {
  [LARGE]: randomBytes(33 * 2 ** 20 + 12_345),
  empty: Buffer.alloc(0),
  '007': Buffer.from('x'),
  'README.md': readFileSync('README.md'),
  'deep/er/package-lock.json': readFileSync('package-lock.json'),
  'Æther x/[1].npz': readFileSync('packages/cli/test/fixtures/compressed.npz'),
  '日本語/😀.svg': readFileSync('docs/performance.svg'),
  'a+b=c&d;e,f.txt': readFileSync('LICENSE'),
  '100%25 #1 ~(x)*?.yml': readFileSync('docker-compose.yml'),
  'it\'s "<b>" $5 @home!.json': readFileSync('package.json'),
};

const NAMES = Object.keys(FILES);
export const TOTAL_BYTES = Object.values(FILES).reduce((sum, bytes) => sum + bytes.length, 0);
export const FINGERPRINTS = Object.fromEntries(NAMES.map((name) => [name, fingerprint(FILES[name])]));

export function writeFiles(folder: string): void {
  for (const name of NAMES) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), FILES[name]);
  }
}

export function namesIn(folder: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) =>
    statSync(join(folder, name)).isFile(),
  );
}

export function fingerprintsIn(folder: string): Record<string, string> {
  return Object.fromEntries(
    namesIn(folder).map((name) => [name, fingerprint(readFileSync(join(folder, name)))]),
  );
}
