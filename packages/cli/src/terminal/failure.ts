import { type ErrorCode, escapeControls, messageOf, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { CommanderError } from 'commander';
import { note, printJson } from './output.js';

/** A failure on this machine, for which the SDK has no code. */
export class LocalError extends Error {
  constructor(
    readonly code: 'IO_ERROR' | 'INTERRUPTED',
    message: string,
  ) {
    super(message);
  }
}

interface Failure {
  code: ErrorCode | LocalError['code'] | 'INTERNAL';
  message: string;
  id?: string | undefined;
}

export function wrongCall(message: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', message);
}

/** Prints what went wrong, and returns the exit status. */
export function reportFailure(error: unknown, json: boolean): number {
  // Commander ends --help and --version by throwing, too.
  if (error instanceof CommanderError && error.exitCode === 0) return 0;
  const failure = describe(error);
  if (json) printJson({ error: failure });
  else note(`rdcds: ${escapeControls(failure.message)}`);
  if (!json && failure.id) note(`To apply it exactly once, repeat with --id ${escapeControls(failure.id)}`);
  if (process.env.RDCDS_DEBUG) console.error(error);
  return failure.code === 'INVALID_ARGUMENT' ? 2 : 1;
}

function describe(error: unknown): Failure {
  if (error instanceof RdcdsError) return { code: error.code, message: error.message, id: error.id };
  if (error instanceof LocalError) return { code: error.code, message: error.message };
  if (error instanceof CommanderError) return { code: 'INVALID_ARGUMENT', message: describeUsage(error) };
  if (systemCodeOf(error) === 'ABORT_ERR') return { code: 'INTERRUPTED', message: 'Interrupted.' };
  if (error instanceof Error && 'syscall' in error) return { code: 'IO_ERROR', message: error.message };
  return { code: 'INTERNAL', message: `${messageOf(error)} (set RDCDS_DEBUG=1 to see where)` };
}

function describeUsage({ code, message }: CommanderError): string {
  if (code === 'commander.help') return 'Name one of the commands.';
  const sentence = message.replace(/^error: /, '').replace(/\n\((Did you mean .*)\)$/, '. $1');
  return `${sentence}${/[.?]$/.test(sentence) ? '' : '.'} See --help.`;
}
