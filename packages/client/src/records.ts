// What the client reads out of the catalog's records.
import {
  type Address,
  MAX_OBJECT_BYTES,
  notFound,
  type ObjectRecord,
  originOf,
  quote,
  RdcdsError,
  stampOf,
  versionOf,
} from '@rdcds/protocol';
import type { Label } from './attributes/label.js';
import type { Stat } from './results.js';

/** For a look-up that needs the place of every byte. */
export const WHOLE: [start: number, end: number] = [0, MAX_OBJECT_BYTES];

export function statOf(record: ObjectRecord, { attributes, computed }: Label): Stat {
  const { key, size, secrecy, modified, vector, parts } = record;
  const stat: Stat = {
    key,
    type: 'bytes',
    size,
    version: versionOf(record),
    secrecy,
    compact: record.masked !== undefined,
    modified: new Date(modified).toISOString(),
    stamp: stampOf(record),
    attributes,
    computed: record.computed ? computed : {},
    // Once its bytes have changed, the parts would neither cover them nor have their hashes.
    ...(parts && record.computed && { parts: parts.count, uploadId: String(originOf(record)) }),
  };
  if (!vector) return stat;
  const { field: _, closed, ...format } = vector;
  return { ...stat, type: 'vector', ...format, closed: closed > 0 };
}

export function existing(address: Address, record: ObjectRecord | undefined): ObjectRecord {
  if (!record) throw new RdcdsError('NOT_FOUND', notFound(address).message);
  return record;
}

export function outOfRange({ key, size }: ObjectRecord, problem: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', `${problem}, but ${quote(key)} has a size of ${size} bytes.`);
}
