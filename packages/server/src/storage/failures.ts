// The errors with which a node stops when it cannot trust its storage. Each gives advice that destroys no data.
import { LATEST_FORMAT, messageOf, quote, RdcdsError } from '@rdcds/protocol';

/** These errors of LMDB and the system blame the disk or the process, so the stored bytes may still be intact. */
const PASSING =
  /MDB_(PANIC|BAD_TXN|READERS_FULL|BAD_RSLOT)|Input\/output error|\bE(IO|NOMEM|MFILE)\b|Cannot allocate/;

export function corruptDatabase(symptom: string): RdcdsError {
  return new RdcdsError(
    'CORRUPT',
    `This node's database is damaged (${symptom}). Move its data directory aside, start the node on an empty ` +
      'one, and run `rdcds repair`. Keep the old directory until the repair has succeeded.',
  );
}

/** For a missing file or folder, which may only be unmounted. Putting it back loses less than starting afresh. */
export function incompleteDirectory(path: string, symptom: string, otherwise?: string): RdcdsError {
  const startAnew = 'move the directory aside, start the node on an empty one, and run `rdcds repair`';
  return new RdcdsError(
    'CORRUPT',
    `Data directory ${quote(path)} is incomplete: ${symptom}. Nothing in it was changed. Put back what was ` +
      `moved or unmounted. If that is lost for good, ${otherwise ?? startAnew}.`,
  );
}

export function unusableDirectory(message: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', message);
}

/** For data from a later release. `what` describes that data, with its format if that is known. */
export function unknownFormat(what: string): RdcdsError {
  return new RdcdsError(
    'INVALID_ARGUMENT',
    `This node met ${what}, and its release knows formats up to ${LATEST_FORMAT}. ` +
      'Start it on the same directory with the release that the other nodes run.',
  );
}

/** Turns a fatal error of the database into advice, which depends on whether the data or the disk is at fault. */
export function storageFailure(cause: unknown): RdcdsError {
  if (cause instanceof RdcdsError) return cause;
  const symptom = messageOf(cause);
  if (!PASSING.test(symptom)) return corruptDatabase(symptom);
  return new RdcdsError(
    'UNAVAILABLE',
    `This node's disk failed (${symptom}). Nothing shows that its data is harmed: check the disk, and start ` +
      'the node again on the same directory.',
  );
}
