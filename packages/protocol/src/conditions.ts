import { type Address, describeAddress } from './address.js';
import type { OperationKind, Rejection } from './commands.js';
import { showVersionId } from './history.js';
import { countedOf, type ObjectRecord, stampOf, type VectorState, versionIdOf, versionOf } from './record.js';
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
  'restore',
];
/** These change the bytes of existing content, which no version may suffer. */
export const CHANGES_IN_PLACE: readonly OperationKind[] = ['write', 'append', 'update', 'add'];

export interface Conditions extends Address {
  ifVersion: number | null;
  ifStamp?: number | undefined;
  ifType?: 'bytes' | undefined;
  versionId?: number | undefined;
}

/**
 * Says why this kind of change cannot be made to `record`, or returns undefined if it can. The catalog decides by it.
 * A client calls it too before it sends any share, so as not to upload in vain.
 */
export function checkConditions(
  conditions: Conditions,
  record: ObjectRecord | undefined,
  kind: OperationKind,
): Rejection | undefined {
  const { key, slot, ifVersion, ifStamp } = conditions;
  // A bucket that has keys exists even without a record, and only the catalog knows whether it has any.
  const mayCreate = WITHOUT_OBJECT.includes(kind) || (kind === 'label' && slot?.[0] === 'bucket');
  if (!record && !mayCreate) return notFound(conditions);
  if (record?.history?.isMarker && kind !== 'delete') return isMarker(record);
  if (record?.history && CHANGES_IN_PLACE.includes(kind)) return notInPlace(key);
  const mismatch = checkVersion(key, record, ifVersion) ?? checkStamp(key, record, ifStamp);
  if (mismatch || !record) return mismatch;
  if (kind === 'rename' && record.vector) {
    return {
      code: 'INVALID_ARGUMENT',
      message: `${quote(key)} is a vector, which a rename never replaces. Delete it first.`,
    };
  }
  if (record.vector && conditions.ifType) return wrongType(record);
  if ((record.vector ? BYTE_OPERATIONS : VECTOR_OPERATIONS).includes(kind)) return wrongType(record);
  const conflict = record.vector && vectorConflict(record.vector, countedOf(record), kind, ifVersion);
  return conflict
    ? { code: 'CONFLICT', message: `Vector ${quote(key)} ${conflict}.`, details: { key } }
    : undefined;
}

/** Says why `record` cannot be renamed from `key` to `target`, or returns undefined if it can. */
export function checkSource(
  key: string,
  record: ObjectRecord | undefined,
  ifVersion: number | null,
  target: string,
): Rejection | undefined {
  if (!record) return notFound({ key });
  if (key === target)
    return { code: 'INVALID_ARGUMENT', message: `${quote(key)} cannot be renamed to itself.` };
  // The catalog remembers a contribution's id under the vector's key. After a rename, a repeat would count twice.
  if (record.vector?.closed === 0)
    return {
      code: 'INVALID_ARGUMENT',
      message: `Vector ${quote(key)} can be renamed only once it is closed.`,
    };
  return checkVersion(key, record, ifVersion);
}

export function notFound({
  key,
  slot,
  versionId,
}: Address & { versionId?: number | undefined }): Rejection & { code: 'NOT_FOUND' } {
  const subject = describeAddress({ key, slot: versionId === undefined ? slot : ['version', versionId] });
  const causes = slot?.[0] === 'upload' ? ' It may have been completed or aborted, or have expired.' : '';
  const details = { key, ...(versionId !== undefined && { versionId: showVersionId(versionId) }) };
  return { code: 'NOT_FOUND', message: `There is no ${subject}.${causes}`, details };
}

export function isMarker(record: ObjectRecord): Rejection & { code: 'NOT_FOUND' } {
  const [{ key }, versionId] = [record, showVersionId(versionIdOf(record))];
  const message = `Version ${versionId} of ${quote(key)} is a delete marker.`;
  return { code: 'NOT_FOUND', message, details: { key, versionId, deleteMarker: true } };
}

export function notInPlace(key: string): Rejection {
  const message = `${quote(key)} is under versioning, and the bytes of a version never change. Put the whole object anew, and keep vectors in a bucket without versioning.`;
  return { code: 'INVALID_ARGUMENT', message, details: { key } };
}

export function wrongType({ key, vector }: ObjectRecord): Rejection & { code: 'INVALID_ARGUMENT' } {
  const message = vector
    ? `${quote(key)} is a vector, and this operation is for bytes.`
    : `${quote(key)} holds bytes, and this operation is for vectors.`;
  return { code: 'INVALID_ARGUMENT', message, details: { key } };
}

function checkVersion(
  key: string,
  record: ObjectRecord | undefined,
  ifVersion: number | null,
): Rejection | undefined {
  const version = record ? versionOf(record) : 0;
  if (ifVersion === null || ifVersion === version) return undefined;
  const actual = record ? `is at version ${version}` : 'does not exist';
  const expected = ifVersion === 0 ? 'to be absent' : `at version ${ifVersion}`;
  return {
    code: 'CONFLICT',
    message: `${quote(key)} ${actual}, but was expected ${expected}.`,
    details: { key, version, expectedVersion: ifVersion },
  };
}

function checkStamp(
  key: string,
  record: ObjectRecord | undefined,
  ifStamp: number | undefined,
): Rejection | undefined {
  if (ifStamp === undefined || (record && ifStamp === stampOf(record))) return undefined;
  const actual = record ? `has stamp ${stampOf(record)}` : 'does not exist';
  return {
    code: 'CONFLICT',
    message: `${quote(key)} ${actual}, but was expected with stamp ${ifStamp}.`,
    details: { key, stamp: record ? stampOf(record) : 0, expectedStamp: ifStamp },
  };
}

function vectorConflict(
  vector: VectorState,
  counted: number,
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
  if (kind === 'close' && counted < vector.minContributions) {
    return `needs ${vector.minContributions} contributions to close, and has ${describeCount(vector, counted)}`;
  }
  return undefined;
}

function describeCount({ contributions }: VectorState, counted: number): string {
  if (counted === contributions) return String(counted);
  return (
    `${contributions}, of which ${counted} ${counted === 1 ? 'counts' : 'count'}. ` +
    'A credential with the role add counts once, unless it was granted as shared'
  );
}
