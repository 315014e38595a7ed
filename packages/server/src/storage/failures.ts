// Why a node cannot trust its storage, and what its operator should do. No advice here destroys data.
import { LATEST_FORMAT, messageOf, RdcdsError } from '@rdcds/protocol';

/** What LMDB and the system say when the disk or the process is at fault, and the bytes may be whole. */
const PASSING =
  /MDB_(PANIC|BAD_TXN|READERS_FULL|BAD_RSLOT)|Input\/output error|\bE(IO|NOMEM|MFILE)\b|Cannot allocate/;

export function corruptDatabase(symptom: string): RdcdsError {
  return new RdcdsError(
    'CORRUPT',
    `This node's database is damaged (${symptom}). Move its data directory aside, start the node on an empty ` +
      'one, and run `rdcds repair`. Keep the old directory until the repair has succeeded.',
  );
}

export function diskFailed(symptom: string): RdcdsError {
  return new RdcdsError(
    'UNAVAILABLE',
    `This node's disk failed (${symptom}). Nothing shows that its data is harmed: check the disk, and start ` +
      'the node again on the same directory.',
  );
}

/** `what` names the thing, and its format if that is known. */
export function unknownFormat(what: string): RdcdsError {
  return new RdcdsError(
    'INVALID_ARGUMENT',
    `This node met ${what}, and its release knows formats up to ${LATEST_FORMAT}. ` +
      'Start it on the same directory with the release that the other nodes run.',
  );
}

/** For an error of the database after which it cannot be used. */
export function storageFailure(cause: unknown): RdcdsError {
  if (cause instanceof RdcdsError) return cause;
  const symptom = messageOf(cause);
  return PASSING.test(symptom) ? diskFailed(symptom) : corruptDatabase(symptom);
}
