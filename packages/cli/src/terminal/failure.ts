import {
  type ErrorCode,
  type ErrorDetails,
  hasCode,
  messageOf,
  RdcdsError,
  systemCodeOf,
  type Wording,
} from '@rdcds/protocol';
import { CommanderError } from 'commander';

/** The user has stopped the command, which the SDK has no code for. */
export class Interruption extends Error {}

export interface Failure {
  code: ErrorCode | 'INTERRUPTED' | 'INTERNAL';
  message: string;
  id?: string | undefined;
  details?: ErrorDetails;
}

/** The SDK's advice, in terms of flags. */
const IN_FLAGS: Wording = {
  lowerSecrecy: ({ possibleSecrecy }) => `Or pass --secrecy ${possibleSecrecy}.`,
  lowerVerify: ({ possibleVerify }) => `Or pass --verify ${possibleVerify}.`,
  // An id is shown on a line of its own, from which it can be copied.
  repeatWithId: ({ id }) => (id === undefined ? 'Run the command again.' : ''),
  allowEmpty: () => 'If you mean that, pass --allow-empty.',
  useStream: () => 'Use a FILE, or a range.',
};

export function wrongCall(message: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', message);
}

/** Drops the id from an error in doubt, for a command that has no --id with which to repeat the change. */
export function withoutId(error: unknown): unknown {
  if (!hasCode(error, 'OUTCOME_UNKNOWN')) return error;
  const { code, problem, details, advice } = error;
  return new RdcdsError(code, problem, { cause: error, details, advice });
}

export function failureOf(error: unknown): Failure {
  if (error instanceof RdcdsError) {
    const message = [error.explain(IN_FLAGS), ...adviceOnHistory(error)].join(' ');
    return { code: error.code, message, id: error.id, details: error.details };
  }
  if (error instanceof Interruption) return { code: 'INTERRUPTED', message: error.message };
  if (error instanceof CommanderError) return { code: 'INVALID_ARGUMENT', message: describeUsage(error) };
  if (systemCodeOf(error) === 'ABORT_ERR') return { code: 'INTERRUPTED', message: 'Interrupted.' };
  if (error instanceof Error && 'syscall' in error) return { code: 'IO_ERROR', message: error.message };
  return { code: 'INTERNAL', message: `${messageOf(error)} (set RDCDS_DEBUG=1 to see where)` };
}

/** The nodes send the facts of a lock or a version, and no advice. */
function adviceOnHistory({ code, details }: RdcdsError): string[] {
  const { lockMode, lockedUntil = '', legalHold, versionId } = details;
  if (code === 'NOT_FOUND' && versionId) return ['`rdcds ls --versions` lists those that can be read.'];
  return [
    lockMode === 'governance' && 'An admin can overrule the lock with `rm --bypass-governance`.',
    lockMode === 'compliance' && 'Nobody can end the lock early.',
    Date.parse(lockedUntil) < Date.now() &&
      'If its time is up, see whether `rdcds status` shows a clock jump.',
    legalHold && "An admin can lift the hold through S3, or with the SDK's `setLock`.",
  ].filter((sentence) => typeof sentence === 'string');
}

/** Turns Commander's message into one sentence. */
function describeUsage({ code, message }: CommanderError): string {
  if (code === 'commander.help') return 'Name one of the commands.';
  const sentence = message.replace(/^error: /, '').replace(/\n\((Did you mean .*)\)$/, '. $1');
  return `${sentence}${/[.?]$/.test(sentence) ? '' : '.'} See --help.`;
}
