import { randomBytes } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { runLoad } from '../measure/load.js';

/** An unconstrained node's share of one segment. */
const FILE_BYTES = 700_416;
const IN_FLIGHT = 28;

/** MB/s of durable share-sized files, with no network, coding or catalog: more than any put can reach. */
export async function measureDisk(seconds: number): Promise<number> {
  const [folder, bytes] = [await mkdtemp(join(tmpdir(), 'rdcds-disk-')), randomBytes(FILE_BYTES)];
  try {
    const write = (index: number): Promise<void> =>
      writeFile(join(folder, String(index)), bytes, { flush: true });
    return ((await runLoad(IN_FLIGHT, seconds, write)).perSecond * FILE_BYTES) / 1e6;
  } finally {
    await rm(folder, { recursive: true });
  }
}
