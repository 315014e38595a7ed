// The lock that lets one command at a time change the configs in a cluster's directory.
import { closeSync, openSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { onFile } from '@rdcds/platform/files';
import { quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { catchInterruption } from '../terminal/interruption.js';
import type { ClusterDirectory, NodeFiles } from './directory.js';

const POLL_MS = 25;
const WAIT_MS = 10_000;

/** What taking a lock returns: how to release it, or undefined if another process holds it. */
type Release = (() => void) | undefined;

/** Runs one edit of the nodes' files at a time, so that a grant cannot undo a revocation beside it. */
export async function editNodes<T>(
  directory: ClusterDirectory,
  edit: (nodes: NodeFiles) => Promise<T>,
): Promise<T> {
  // This fails first for a directory that is not a cluster's, so that no lock file is left in it.
  await directory.readNodes();
  const native = await import('fs-native-extensions').catch(() => undefined);
  const path = join(directory.path, native ? '.lock' : '.editing');
  const take = async (): Promise<Release> =>
    native ? takeKernelLock(path, native.tryLock) : takeMarker(path);
  // Ctrl-C waits for an edit that has begun, so that all nodes get the change.
  const signal = catchInterruption();
  for (let waitedMs = 0; waitedMs < WAIT_MS; waitedMs += POLL_MS) {
    signal.throwIfAborted();
    const release = await onFile('write', directory.path, take);
    if (release) return directory.readNodes().then(edit).finally(release);
    await sleep(POLL_MS);
  }
  const advice = native ? '' : ` If none is running, delete ${quote(path)}.`;
  throw new RdcdsError('CONFLICT', `Another command is still editing ${quote(directory.path)}.${advice}`);
}

/** The kernel releases this lock when the process ends, even by a kill. */
function takeKernelLock(path: string, tryLock: (fd: number) => boolean): Release {
  // Windows refuses to lock a file that is open only for appending.
  const fd = openSync(path, 'a+');
  if (tryLock(fd)) return () => closeSync(fd);
  closeSync(fd);
  return undefined;
}

/** For a system without the native module. A process that is killed leaves the marker behind. */
function takeMarker(path: string): Release {
  try {
    closeSync(openSync(path, 'wx'));
  } catch (error) {
    if (systemCodeOf(error) === 'EEXIST') return undefined;
    throw error;
  }
  return () => rmSync(path, { force: true });
}
