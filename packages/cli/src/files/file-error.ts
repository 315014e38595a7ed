import { getSystemErrorMap } from 'node:util';
import { quote, systemCodeOf } from '@rdcds/protocol';
import { LocalError, wrongCall } from '../terminal/failure.js';

type Verb = 'read' | 'write';

const WRONG_PATH = ['ENOENT', 'EISDIR', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP'];

/** Words a system error in terms of the path that the user gave. Other errors pass through. */
export function explainFileError(verb: Verb, path: string, error: unknown): unknown {
  if (!(error instanceof Error && 'syscall' in error && 'errno' in error)) return error;
  const cause = getSystemErrorMap().get(Number(error.errno))?.[1] ?? error.message;
  const message = `Cannot ${verb} ${quote(path)}: ${cause}.`;
  return WRONG_PATH.includes(systemCodeOf(error) ?? '')
    ? wrongCall(message)
    : new LocalError('IO_ERROR', message);
}

export async function onFile<T>(verb: Verb, path: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw explainFileError(verb, path, error);
  }
}

/** What `lookup` gives, or undefined if the file that it asks about does not exist. */
export async function unlessMissing<T>(lookup: Promise<T>): Promise<T | undefined> {
  try {
    return await lookup;
  } catch (error) {
    if (systemCodeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}
