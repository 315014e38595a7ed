import { getSystemErrorMap } from 'node:util';
import { quote, systemCodeOf } from '@rdcds/protocol';
import { LocalError, wrongCall } from '../terminal/failure.js';

export type Verb = 'read' | 'write';

const WRONG_PATH = ['ENOENT', 'EISDIR', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP'];

/** Words a system error as a failure to read or write what `name` stands for. Other errors pass through. */
export function systemFailure(verb: Verb, name: string, error: unknown): unknown {
  if (!(error instanceof Error && 'syscall' in error && 'errno' in error)) return error;
  // A pipe that is open the wrong way round counts as not connected.
  const isWrongWay = ['EBADF', 'ENOTCONN'].includes(systemCodeOf(error) ?? '');
  const cause = isWrongWay ? notOpenTo(verb) : getSystemErrorMap().get(Number(error.errno))?.[1];
  const message = `Cannot ${verb} ${name}: ${cause ?? error.message}.`;
  return WRONG_PATH.includes(systemCodeOf(error) ?? '')
    ? wrongCall(message)
    : new LocalError('IO_ERROR', message);
}

export function notOpenTo(verb: Verb): string {
  return `it is not open for ${verb === 'read' ? 'reading' : 'writing'}`;
}

export async function onFile<T>(verb: Verb, path: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw systemFailure(verb, quote(path), error);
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
