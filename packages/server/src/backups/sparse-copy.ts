import { mkdir, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { ignoring } from '@rdcds/platform/files';
import { KIB, MIB } from '@rdcds/protocol';
import { writeBuffers } from '../storage/file-io.js';

const ZERO_BLOCK = Buffer.alloc(4 * KIB);
/** Each step is synced. Otherwise the copy would pile up in memory, and the node's own next sync would wait for it all. */
const STEP_BYTES = 2 * MIB;

/**
 * Copies a file, and leaves a hole for each block of zeros. Node's own copy fills holes, and a pack may be nearly all holes.
 * A file that is gone is skipped: it was being freed when the backup began.
 */
export async function copySparseFile(
  from: string,
  to: string,
  signal: AbortSignal,
  onWritten: (bytes: number) => void,
): Promise<void> {
  const source = await open(from, 'r').catch(ignoring('ENOENT'));
  if (!source) return;
  try {
    await mkdir(dirname(to), { recursive: true, mode: 0o700 });
    const target = await open(to, 'wx', 0o600);
    try {
      const { size } = await source.stat();
      const buffer = Buffer.allocUnsafe(Math.min(size, STEP_BYTES));
      await target.truncate(size);
      for (let position = 0, bytesRead = 1; position < size && bytesRead > 0; position += bytesRead) {
        signal.throwIfAborted();
        ({ bytesRead } = await source.read(buffer, 0, Math.min(buffer.length, size - position), position));
        for (const [start, end] of runsOfData(buffer.subarray(0, bytesRead))) {
          await writeBuffers(target.fd, [buffer.subarray(start, end)], position + start);
          onWritten(end - start);
        }
        await target.datasync();
      }
    } finally {
      await target.close();
    }
  } finally {
    await source.close();
  }
}

function runsOfData(bytes: Buffer): [start: number, end: number][] {
  const runs: [number, number][] = [];
  for (let start = 0; start < bytes.length; start += ZERO_BLOCK.length) {
    const end = Math.min(bytes.length, start + ZERO_BLOCK.length);
    if (ZERO_BLOCK.compare(bytes, start, end, 0, end - start) === 0) continue;
    const last = runs.at(-1);
    if (last?.[1] === start) last[1] = end;
    else runs.push([start, end]);
  }
  return runs;
}
