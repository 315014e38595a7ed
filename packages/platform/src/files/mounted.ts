// A file that is mounted by itself, as into a container, cannot be renamed over. It can only be written in place.
import { createReadStream, createWriteStream } from 'node:fs';
import { rename, rm, stat, truncate } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { systemCodeOf } from '@rdcds/protocol';

/** Replaces `target` by `draft`. Returns false if it had to copy the bytes, which leaves out the time and mode. */
export async function renameOrOverwrite(draft: string, target: string): Promise<boolean> {
  try {
    await rename(draft, target);
    return true;
  } catch (error) {
    if (systemCodeOf(error) !== 'EBUSY') throw error;
  }
  await overwrite(draft, target);
  return false;
}

/**
 * Copies `draft` into `target`, and removes it. The bytes past the old end are written first, so that a full disk leaves
 * the old ones intact. `copyFile` would change the target's mode, and delete the target on a failure.
 */
export async function overwrite(draft: string, target: string): Promise<void> {
  const [{ size: newBytes }, { size: oldBytes }] = await Promise.all([stat(draft), stat(target)]);
  const copy = async (start: number, end: number): Promise<void> => {
    if (start >= end) return;
    const options = { start, flags: 'r+', flush: true };
    await pipeline(createReadStream(draft, { start, end: end - 1 }), createWriteStream(target, options));
  };
  await copy(oldBytes, newBytes).catch(async (error: unknown) => {
    await truncate(target, oldBytes);
    throw error;
  });
  await truncate(target, newBytes);
  await copy(0, Math.min(oldBytes, newBytes));
  await rm(draft, { force: true });
}
