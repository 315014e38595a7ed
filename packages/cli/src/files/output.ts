// Where a command puts its data. Success means that every byte was written, and a regular file that is named
// changes only then.
import { close, fstatSync, fsync, open, write } from 'node:fs';
import { stat } from 'node:fs/promises';
import { promisify } from 'node:util';
import { unlessAborted } from '@rdcds/platform';
import { ignoring, onFile } from '@rdcds/platform/files';
import { quote } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { catchInterruption } from '../terminal/interruption.js';
import { writeStandardOutput } from '../terminal/output.js';
import { descriptorOf, followLinks, isDescriptorPath, whenReady } from './descriptors.js';
import { Replacement } from './writing.js';

export type Write = (chunk: Uint8Array | string) => Promise<void>;
type Produce<T> = (write: Write, isStandardOutput: boolean) => Promise<T>;

/** Sends FILE all that `produce` writes. Like a shell, it first waits until a FIFO has a reader. */
export async function writeOutput<T>(path: string, produce: Produce<T>): Promise<T> {
  const handed = await descriptorOf('write', path);
  const fd = handed ?? (await onFile('write', path, () => openUnlessReplaced(path)));
  const signal = catchInterruption();
  if (fd === undefined) return replace(path, signal, produce);
  const write = fd === 1 ? writeStandardOutput : writerTo(fd, path);
  const result = await produce((chunk) => unlessAborted(signal, write(chunk)), fd === 1);
  // A block device reports write errors only when it is synced, and a network file system only on closing.
  await onFile('write', path, async () => {
    if (fstatSync(fd).isBlockDevice()) await promisify(fsync)(fd);
    if (fd > 2) await promisify(close)(fd);
  });
  return result;
}

/** Opens a device, a FIFO or another process's descriptor. Returns undefined for a file to be replaced. */
async function openUnlessReplaced(path: string): Promise<number | undefined> {
  const old = await stat(path).catch(ignoring('ENOENT'));
  if (old?.isDirectory() || path.endsWith('/')) {
    throw wrongCall(`${quote(path)} is a directory. Name a file.`);
  }
  if (old?.isSocket()) throw wrongCall(`${quote(path)} is a socket, which cannot be opened as a file.`);
  if (old && !old.isFile()) return promisify(open)(path, 'w');
  return isDescriptorPath(await followLinks(path)) ? promisify(open)(path, 'a') : undefined;
}

async function replace<T>(path: string, signal: AbortSignal, produce: Produce<T>): Promise<T> {
  const replacement = await onFile('write', path, () => Replacement.begin(path));
  try {
    const result = await produce(writerTo(replacement.file.fd, path), false);
    signal.throwIfAborted();
    await onFile('write', path, () => replacement.commit());
    return result;
  } finally {
    await replacement.close();
  }
}

function writerTo(fd: number, path: string): Write {
  return (chunk) =>
    onFile('write', path, async () => {
      const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
      for (let done = 0; done < bytes.length; ) {
        done += (await whenReady(() => promisify(write)(fd, bytes.subarray(done)))).bytesWritten;
      }
    });
}
