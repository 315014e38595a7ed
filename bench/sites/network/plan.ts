// What the emulator and the programs that run in it agree on.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** The client is at site 0. */
export const SITES = [0, 1, 2, 3, 4, 5, 6, 7];
/**
 * The port `block + n` belongs to site n, and the other sites reach it on 127.0.0.1. Each block has links of its own, so
 * what one store sends in the background never slows another.
 */
export const PORT_BLOCKS = { rdcds: 7100, garage: 7200, minio: 7300 };

export const siteOf = (port: number): number => port % 100;
export const blockOf = (port: number): number => port - siteOf(port);

/** A site's link to the rest. Bytes cross the links of both ends. A rate of 0 stalls it. */
export interface Link {
  mbitPerSecond: number;
  oneWayMs: number;
}

/** Every round trip is 40 ms. */
export const EVEN_LINKS: readonly Link[] = SITES.map((site) => ({
  mbitPerSecond: site === 0 ? 200 : 50,
  oneWayMs: 10,
}));

/** The emulator reads the links this often. */
export const REREAD_MS = 100;

/** Line n of the file is "MBIT_PER_S ONE_WAY_MS" for site n. */
export function writeLinks(directory: string, links: readonly Link[]): void {
  const path = join(directory, 'links');
  writeFileSync(`${path}.new`, links.map((link) => `${link.mbitPerSecond} ${link.oneWayMs}\n`).join(''));
  renameSync(`${path}.new`, path);
}

export function readLinks(directory: string): Link[] {
  const lines = readFileSync(join(directory, 'links'), 'utf8').trim().split('\n');
  return lines.map((line) => {
    const [mbitPerSecond, oneWayMs] = line.split(' ').map(Number);
    return { mbitPerSecond, oneWayMs };
  });
}
