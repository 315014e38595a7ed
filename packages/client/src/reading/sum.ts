import { unpackVector } from '@rdcds/coding';
import { splitWeight, storedFormat } from '@rdcds/coding/weighted';
import { type ObjectRecord, withoutUndefined, wrongType } from '@rdcds/protocol';
import type { VectorResult } from '../api/results.js';
import { errorOf } from '../catalog/records.js';

/** What users see of a vector's record and its decoded bytes. */
export function sumOf(
  record: ObjectRecord,
  data: Uint8Array,
): Omit<VectorResult, 'version' | 'verified' | 'cost'> {
  const { vector, contributors, form } = record;
  if (!vector) throw errorOf(wrongType(record));
  const facts = { contributions: vector.contributions, ...withoutUndefined({ contributors, form }) };
  const stored = unpackVector(vector.field, storedFormat(vector), data);
  if (vector.maxWeight === undefined) return { values: stored, ...facts };
  const { values, weight } = splitWeight(vector, stored);
  return { values, weight, mean: values.map((value) => value / weight), ...facts };
}
