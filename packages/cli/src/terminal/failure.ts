import { ADVICE, type ErrorCode, messageOf, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { CommanderError } from 'commander';

/** A failure on this machine, for which the SDK has no code. */
export class LocalError extends Error {
  constructor(
    readonly code: 'IO_ERROR' | 'INTERRUPTED',
    message: string,
  ) {
    super(message);
  }
}

export interface Failure {
  code: ErrorCode | LocalError['code'] | 'INTERNAL';
  message: string;
  id?: string | undefined;
}

const FLAG_WORDS: Record<string, string> = {
  'pass secrecy': 'pass --secrecy',
  'set verify to': 'pass --verify',
  minContributions: '--min-contributions',
  maxContributions: '--max-contributions',
  'Use getStream': 'Use a FILE',
};

export function wrongCall(message: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', message);
}

/** The SDK advises to repeat a change by its id, which only some commands can be given. */
export function withoutId(error: unknown): unknown {
  if (!(error instanceof RdcdsError) || error.code !== 'OUTCOME_UNKNOWN') return error;
  return new RdcdsError(error.code, error.message.replace(ADVICE.id, 'Run the command again.'), {
    cause: error,
  });
}

export function failureOf(error: unknown): Failure {
  if (error instanceof RdcdsError) return { code: error.code, message: inFlags(error), id: error.id };
  if (error instanceof LocalError) return { code: error.code, message: error.message };
  if (error instanceof CommanderError) return { code: 'INVALID_ARGUMENT', message: describeUsage(error) };
  if (systemCodeOf(error) === 'ABORT_ERR') return { code: 'INTERRUPTED', message: 'Interrupted.' };
  if (error instanceof Error && 'syscall' in error) return { code: 'IO_ERROR', message: error.message };
  return { code: 'INTERNAL', message: `${messageOf(error)} (set RDCDS_DEBUG=1 to see where)` };
}

/** The SDK names its own options, where the user typed flags. What is in quotes is the user's, and stays. */
function inFlags({ message }: RdcdsError): string {
  return message.replace(
    /"(?:[^"\\]|\\.)*"|pass secrecy|set verify to|m(?:in|ax)Contributions|Use getStream/g,
    (words) => FLAG_WORDS[words] ?? words,
  );
}

function describeUsage({ code, message }: CommanderError): string {
  if (code === 'commander.help') return 'Name one of the commands.';
  const sentence = message.replace(/^error: /, '').replace(/\n\((Did you mean .*)\)$/, '. $1');
  return `${sentence}${/[.?]$/.test(sentence) ? '' : '.'} See --help.`;
}
