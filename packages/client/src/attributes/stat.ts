import {
  countedOf,
  type ObjectRecord,
  originOf,
  stampOf,
  versionOf,
  withoutUndefined,
} from '@rdcds/protocol';
import type { Stat } from '../api/results.js';
import { versionIdField } from '../catalog/records.js';
import type { OpenedLabel } from './label.js';

/** What users see of a record and its opened attributes. */
export function statOf(record: ObjectRecord, { attributes, computed, problem }: OpenedLabel): Stat {
  const { key, size, secrecy, modified, vector, parts, lock } = record;
  const stat: Stat = {
    key,
    type: 'bytes',
    size,
    version: versionOf(record),
    secrecy,
    compact: record.masked !== undefined,
    modified: new Date(modified).toISOString(),
    ...(record.writer !== undefined && { writtenBy: record.writer }),
    stamp: stampOf(record),
    attributes,
    computed: record.computed ? computed : {},
    ...(problem && { problem }),
    ...versionIdField(record),
    ...(lock?.retention && {
      lock: { mode: lock.retention.mode, until: new Date(lock.retention.until).toISOString() },
    }),
    ...(lock?.legalHold && { legalHold: true }),
    // The parts are hidden once the bytes have changed, since their sizes and hashes may no longer be true.
    ...(parts && record.computed && { parts: parts.count, uploadId: String(originOf(record)) }),
  };
  if (!vector) return stat;
  const { field: _, closed, deadline, ...format } = vector;
  const { contributors, named, form } = record;
  const added = new Set(contributors);
  return {
    ...stat,
    type: 'vector',
    ...format,
    closed: closed > 0,
    ...(format.minContributions > 0 && { counted: countedOf(record) }),
    ...(deadline !== undefined && { deadline: new Date(deadline).toISOString() }),
    ...(named && { named, missing: named.filter((name) => !added.has(name)) }),
    ...withoutUndefined({ contributors, form }),
  };
}
