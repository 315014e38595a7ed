import {
  type ErrorCode,
  isMarker,
  MAX_OBJECT_BYTES,
  notFound,
  type ObjectRecord,
  quote,
  RdcdsError,
  type Rejection,
  showVersionId,
  versionIdOf,
} from '@rdcds/protocol';

/** The range for a look-up that must know where every byte of the object lies. */
export const WHOLE: [start: number, end: number] = [0, MAX_OBJECT_BYTES];

/** The error for a rejection that is the caller's to see. */
export function errorOf({ code, message, details }: Rejection & { code: ErrorCode }): RdcdsError {
  return new RdcdsError(code, message, { details });
}

/** Throws `NOT_FOUND` if there is no record, or it is a delete marker. */
export function existing(
  wanted: Parameters<typeof notFound>[0],
  record: ObjectRecord | undefined,
): ObjectRecord {
  if (!record) throw errorOf(notFound(wanted));
  if (record.history?.isMarker) throw errorOf(isMarker(record));
  return record;
}

/** The field that results have for a record that was stored under versioning. */
export function versionIdField(record: ObjectRecord): { versionId?: string } | undefined {
  return record.history && { versionId: showVersionId(versionIdOf(record)) };
}

export function outOfRange({ key, size }: ObjectRecord, problem: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', `${problem}, but ${quote(key)} has a size of ${size} bytes.`, {
    details: { key, limit: size },
  });
}
