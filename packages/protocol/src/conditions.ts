import type { OperationKind, Rejection } from './commands.js';
import type { ObjectRecord, VectorState } from './record.js';
import { quote } from './validation.js';

const BYTE_OPERATIONS: readonly OperationKind[] = ['put', 'write', 'append', 'update'];
const VECTOR_OPERATIONS: readonly OperationKind[] = ['create', 'add', 'close'];
const WITHOUT_OBJECT: readonly OperationKind[] = ['put', 'append', 'create', 'delete', 'rename'];

/**
 * Why this kind of change cannot be made to `record`, if it cannot.
 * The catalog decides by it, and a client asks it first so as not to upload in vain.
 */
export function checkConditions(
  key: string,
  record: ObjectRecord | undefined,
  kind: OperationKind,
  ifVersion: number | null,
): Rejection | undefined {
  if (!record && !WITHOUT_OBJECT.includes(kind)) return notFound(key);
  const mismatch = checkVersion(key, record, ifVersion);
  if (mismatch || !record) return mismatch;
  if (kind === 'rename' && record.vector) {
    return {
      code: 'INVALID_ARGUMENT',
      message: `${quote(key)} is a vector, which a rename never replaces. Delete it first.`,
    };
  }
  if ((record.vector ? BYTE_OPERATIONS : VECTOR_OPERATIONS).includes(kind)) return wrongType(record);
  const conflict = record.vector && vectorConflict(record.vector, kind, ifVersion);
  return conflict ? { code: 'CONFLICT', message: `Vector ${quote(key)} ${conflict}.` } : undefined;
}

/** Why `record` cannot leave `key` for `target`, if it cannot. */
export function checkSource(
  key: string,
  record: ObjectRecord | undefined,
  ifVersion: number | null,
  target: string,
): Rejection | undefined {
  if (!record) return notFound(key);
  if (key === target)
    return { code: 'INVALID_ARGUMENT', message: `${quote(key)} cannot be renamed to itself.` };
  // The ids of contributions are remembered by key, so under another each could count again.
  if (record.vector?.closed === 0)
    return {
      code: 'INVALID_ARGUMENT',
      message: `Vector ${quote(key)} can be renamed only once it is closed.`,
    };
  return checkVersion(key, record, ifVersion);
}

export function notFound(key: string): Rejection & { code: 'NOT_FOUND' } {
  return { code: 'NOT_FOUND', message: `There is no object ${quote(key)}.` };
}

export function wrongType({ key, vector }: ObjectRecord): Rejection & { code: 'INVALID_ARGUMENT' } {
  const message = vector
    ? `${quote(key)} is a vector, and this operation is for bytes.`
    : `${quote(key)} holds bytes, and this operation is for vectors.`;
  return { code: 'INVALID_ARGUMENT', message };
}

function checkVersion(
  key: string,
  record: ObjectRecord | undefined,
  ifVersion: number | null,
): Rejection | undefined {
  if (ifVersion === null || ifVersion === (record?.version ?? 0)) return undefined;
  const actual = record ? `is at version ${record.version}` : 'does not exist';
  const expected = ifVersion === 0 ? 'to be absent' : `at version ${ifVersion}`;
  return { code: 'CONFLICT', message: `${quote(key)} ${actual}, but was expected ${expected}.` };
}

function vectorConflict(
  vector: VectorState,
  kind: OperationKind,
  ifVersion: number | null,
): string | undefined {
  if (kind === 'create' && ifVersion === null) {
    return 'exists already. Delete it first, or name its version to replace it';
  }
  if (kind === 'add' && vector.closed) return 'is closed, and takes no more contributions';
  if (kind === 'add' && vector.contributions >= vector.maxContributions) {
    return `has its limit of ${vector.maxContributions} contributions, and one more could wrap the sum`;
  }
  if (kind === 'close' && vector.contributions < vector.minContributions) {
    return `needs ${vector.minContributions} contributions to close, and has ${vector.contributions}`;
  }
  return undefined;
}
