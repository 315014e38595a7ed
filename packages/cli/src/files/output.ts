import { type FileHandle, open, stat } from 'node:fs/promises';
import { quote, systemCodeOf } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { onFile, unlessMissing } from './file-error.js';
import { Replacement } from './replacement.js';

export type Write = (chunk: Uint8Array | string) => Promise<void>;

export function isStandardOutput(path: string): boolean {
  return path === '-' || path === '/dev/stdout';
}

/** Sends what `produce` writes to FILE. A regular file changes only if `produce` succeeds. */
export async function writeOutput<T>(path: string, produce: (write: Write) => Promise<T>): Promise<T> {
  if (isStandardOutput(path)) return produce(writeStandardOutput);
  const old = await onFile('write', path, () => unlessMissing(stat(path)));
  if (old?.isDirectory() || path.endsWith('/'))
    throw wrongCall(`${quote(path)} is a directory. Name a file.`);

  // A device, a FIFO or a descriptor that the shell opened must be written to, not replaced.
  if (old && (!old.isFile() || /^\/(dev\/(fd\/|stderr$)|proc\/self\/fd\/)/.test(path))) {
    const file = await onFile('write', path, () => open(path, old.isFile() ? 'a' : 'w'));
    return produce(writerTo(file, path)).finally(() => file.close());
  }
  const replacement = await onFile('write', path, () => Replacement.begin(path));
  try {
    const result = await produce(writerTo(replacement.file, path));
    await onFile('write', path, () => replacement.commit());
    return result;
  } finally {
    await replacement.close();
  }
}

/** A failure ends the process, through the stream's error handler. */
export function writeStandardOutput(chunk: Uint8Array | string): Promise<void> {
  return new Promise((resolve) => process.stdout.write(chunk, (error) => error || resolve()));
}

function writerTo(file: FileHandle, path: string): Write {
  return (chunk) =>
    onFile('write', path, () =>
      file.writeFile(chunk).catch((error: unknown) => {
        // As on standard output, a reader that leaves has all that it wants.
        if (systemCodeOf(error) === 'EPIPE') process.exit();
        throw error;
      }),
    );
}
