import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { quote, RdcdsError } from '@rdcds/protocol';
import { onFile } from '../files/file-error.js';
import type { ClusterDirectory, NodeFile } from './directory.js';

const POLL_MS = 25;
const WAIT_MS = 10_000;

/** Runs one edit of the nodes' files at a time, so that a grant cannot undo a revocation beside it. */
export async function editNodes<T>(
  directory: ClusterDirectory,
  edit: (nodes: [NodeFile, ...NodeFile[]]) => Promise<T>,
): Promise<T> {
  // Leaves no lock file in a directory that is not a cluster's.
  await directory.readNodes();
  const { tryLock } = await import('fs-native-extensions');
  const path = join(directory.path, '.lock');
  const lock = await onFile('write', path, () => open(path, 'a'));
  try {
    for (let waitedMs = 0; !tryLock(lock.fd); waitedMs += POLL_MS) {
      if (waitedMs >= WAIT_MS) {
        throw new RdcdsError('CONFLICT', `Another command is still editing ${quote(directory.path)}.`);
      }
      await sleep(POLL_MS);
    }
    return await edit(await directory.readNodes());
  } finally {
    await lock.close();
  }
}
