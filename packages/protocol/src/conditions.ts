import { type Address, describeAddress } from './address.js';
import type { OperationKind, Rejection } from './commands.js';
import { type ObjectRecord, stampOf, type VectorState, versionOf } from './record.js';
import { quote } from './text.js';

const BYTE_OPERATIONS: readonly OperationKind[] = ['put', 'write', 'append', 'update', 'complete'];
const VECTOR_OPERATIONS: readonly OperationKind[] = ['create', 'add', 'close'];
const WITHOUT_OBJECT: readonly OperationKind[] = [
  'put',
  'append',
  'create',
  'delete',
  'rename',
  'begin',
  'complete',
];

export interface Conditions extends Address {
  ifVersion: number | null;
  ifStamp?: number | undefined;
}

/**
 * Why this kind of change cannot be made to `record`, if it cannot.
 * The catalog decides by it, and a client asks it first so as not to upload in vain.
 */
export function checkConditions(
  conditions: Conditions,
  record: ObjectRecord | undefined,
  kind: OperationKind,
): Rejection | undefined {
  const { key, slot, ifVersion, ifStamp } = conditions;
  // A bucket may exist by its keys alone, which only the catalog can tell.
  const mayCreate = WITHOUT_OBJECT.includes(kind) || (kind === 'label' && slot?.[0] === 'bucket');
  if (!record && !mayCreate) return notFound(conditions);
  const mismatch = checkVersion(key, record, ifVersion) ?? checkStamp(key, record, ifStamp);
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
  if (!record) return notFound({ key });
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

export function notFound(address: Address): Rejection & { code: 'NOT_FOUND' } {
  const causes =
    address.slot?.[0] === 'upload' ? ' It may have been completed or aborted, or have expired.' : '';
  return { code: 'NOT_FOUND', message: `There is no ${describeAddress(address)}.${causes}` };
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
  if (ifVersion === null || ifVersion === (record ? versionOf(record) : 0)) return undefined;
  const actual = record ? `is at version ${versionOf(record)}` : 'does not exist';
  const expected = ifVersion === 0 ? 'to be absent' : `at version ${ifVersion}`;
  return { code: 'CONFLICT', message: `${quote(key)} ${actual}, but was expected ${expected}.` };
}

function checkStamp(
  key: string,
  record: ObjectRecord | undefined,
  ifStamp: number | undefined,
): Rejection | undefined {
  if (ifStamp === undefined || (record && ifStamp === stampOf(record))) return undefined;
  const actual = record ? `has stamp ${stampOf(record)}` : 'does not exist';
  return { code: 'CONFLICT', message: `${quote(key)} ${actual}, but was expected with stamp ${ifStamp}.` };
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
