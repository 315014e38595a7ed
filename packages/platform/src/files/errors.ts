import { getSystemErrorMap } from 'node:util';
import { quote, RdcdsError, systemCodeOf } from '@rdcds/protocol';

export type Verb = 'read' | 'write';

const WRONG_PATH = ['ENOENT', 'EISDIR', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP'];

/** Turns a system error into one that says "Cannot VERB NAME" and why. Other errors pass through. */
export function systemFailure(verb: Verb, name: string, error: unknown): unknown {
  if (!(error instanceof Error && 'syscall' in error && 'errno' in error)) return error;
  const code = systemCodeOf(error) ?? '';
  // Node reports ENOTCONN for a pipe that is open only in the other direction.
  const isWrongWay = ['EBADF', 'ENOTCONN'].includes(code);
  const reason = isWrongWay ? notOpenTo(verb) : getSystemErrorMap().get(Number(error.errno))?.[1];
  const message = `Cannot ${verb} ${name}: ${reason ?? error.message}.`;
  return new RdcdsError(WRONG_PATH.includes(code) ? 'INVALID_ARGUMENT' : 'IO_ERROR', message, {
    cause: error,
  });
}

export function notOpenTo(verb: Verb): string {
  return `it is not open for ${verb === 'read' ? 'reading' : 'writing'}`;
}

/** Runs `work`, and reports any system error in it as a failure to read or write `path`. */
export async function onFile<T>(verb: Verb, path: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw systemFailure(verb, quote(path), error);
  }
}

/** For `catch`: the result is undefined if the system's error has one of these codes. */
export function ignoring(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (!codes.includes(systemCodeOf(error) ?? '')) throw error;
  };
}
