import { quote, RdcdsError } from '@rdcds/protocol';
import type { VectorResult } from '../api/results.js';

/** In a vector without weights, each contribution counts alike. */
export function meanOf(key: string, { values, mean, contributions }: VectorResult): Float64Array {
  if (contributions > 0) return mean ?? values.map((value) => value / contributions);
  throw new RdcdsError('CONFLICT', `Vector ${quote(key)} has no contribution, and so no mean.`, {
    details: { key },
  });
}
