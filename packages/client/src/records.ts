// What the client reads out of the catalog's records.
import { notFound, type ObjectRecord, quote, RdcdsError } from '@rdcds/protocol';
import type { Stat } from './results.js';

export function statOf({ key, size, version, secrecy, modified, vector }: ObjectRecord): Stat {
  const stat: Stat = {
    key,
    type: 'bytes',
    size,
    version,
    secrecy,
    modified: new Date(modified).toISOString(),
  };
  if (!vector) return stat;
  const { field: _, closed, ...format } = vector;
  return { ...stat, type: 'vector', ...format, closed: closed > 0 };
}

export function existing(key: string, record: ObjectRecord | undefined): ObjectRecord {
  if (!record) throw new RdcdsError('NOT_FOUND', notFound(key).message);
  return record;
}

export function outOfRange({ key, size }: ObjectRecord, problem: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', `${problem}, but ${quote(key)} has a size of ${size} bytes.`);
}
