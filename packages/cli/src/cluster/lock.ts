import { closeSync, openSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { onFile } from '../files/file-error.js';
import { catchInterruption } from '../terminal/interruption.js';
import type { ClusterDirectory, NodeFile } from './directory.js';

const POLL_MS = 25;
const WAIT_MS = 10_000;

interface Lock {
  /** Returns how to release it, or undefined if another process holds it. */
  take(): (() => void) | undefined;
  /** What to add to the message that it is taken. */
  advice: string;
}

/** Runs one edit of the nodes' files at a time, so that a grant cannot undo a revocation beside it. */
export async function editNodes<T>(
  directory: ClusterDirectory,
  edit: (nodes: [NodeFile, ...NodeFile[]]) => Promise<T>,
): Promise<T> {
  // Leaves no lock file in a directory that is not a cluster's.
  await directory.readNodes();
  const lock = await import('fs-native-extensions').then(
    ({ tryLock }) => kernelLock(join(directory.path, '.lock'), tryLock),
    () => markerLock(join(directory.path, '.editing')),
  );
  // Ctrl-C waits for an edit that has begun, so that all nodes get the change.
  const signal = catchInterruption();
  for (let waitedMs = 0; waitedMs < WAIT_MS; waitedMs += POLL_MS) {
    signal.throwIfAborted();
    const release = await onFile('write', directory.path, async () => lock.take());
    if (release) return directory.readNodes().then(edit).finally(release);
    await sleep(POLL_MS);
  }
  throw new RdcdsError(
    'CONFLICT',
    `Another command is still editing ${quote(directory.path)}.${lock.advice}`,
  );
}

/** Ends with its process, however that ends. */
function kernelLock(path: string, tryLock: (fd: number) => boolean): Lock {
  return {
    advice: '',
    take() {
      // Windows refuses to lock a file that is open only for appending.
      const fd = openSync(path, 'a+');
      if (tryLock(fd)) return () => closeSync(fd);
      closeSync(fd);
      return undefined;
    },
  };
}

/** For a system without the native module. A process that is killed leaves the marker behind. */
function markerLock(path: string): Lock {
  return {
    advice: ` If none is running, delete ${quote(path)}.`,
    take() {
      try {
        closeSync(openSync(path, 'wx'));
      } catch (error) {
        if (systemCodeOf(error) === 'EEXIST') return undefined;
        throw error;
      }
      return () => rmSync(path, { force: true });
    },
  };
}
