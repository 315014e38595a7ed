// What a contributor does to its values before they are packed. A weighted vector is stored as a plain one with one more
// element: each contribution is its values times its weight, and then the weight. So the weight is as hidden as they are.
import { CodingError, describe, requireInteger } from './error.js';
import { checkValues, fromBigInt, type VectorFormat } from './vector.js';

export const MAX_WEIGHT = 2 ** 32;

export interface WeightedFormat extends VectorFormat {
  /** The greatest weight of one contribution. Without it, the vector takes no weights. */
  readonly maxWeight?: number | undefined;
}

/** The plain vector that holds this one. */
export function storedFormat(format: WeightedFormat): VectorFormat {
  const { length, limit, scale, maxContributions, maxWeight } = format;
  if (maxWeight === undefined) return format;
  // A weight takes one step for each unit, and a limit may be a little under one step.
  return { length: length + 1, limit: Math.max(limit, 1 / scale) * maxWeight, scale, maxContributions };
}

/** The values to pack in `storedFormat`. Each is held to the vector's own limit, whatever its weight. */
export function weigh(
  format: WeightedFormat,
  values: ArrayLike<number | bigint>,
  weight: number | undefined,
): ArrayLike<number | bigint> {
  const { length, limit, scale, maxWeight } = format;
  if (maxWeight === undefined) {
    if (weight === undefined) return values;
    throw new CodingError('it has a weight, but the vector was created without a greatest weight');
  }
  if (weight === undefined) throw new CodingError(`the vector needs a weight, from 1 to ${maxWeight}`);
  requireInteger('the weight', weight, 1, maxWeight);
  checkValues(values, length);
  const weighed = new Float64Array(length + 1);
  for (let index = 0; index < length; index++) {
    const given = values[index];
    const isPlain = typeof given === 'number' && Math.abs(given) <= limit;
    weighed[index] = weight * (isPlain ? given : fromBigInt(given, index, limit));
  }
  weighed[length] = (1 / scale) * weight;
  return weighed;
}

/** Splits the unpacked sum of a weighted vector into the weighted sum of the values, and the sum of the weights. */
export function splitWeight(
  { length, scale }: VectorFormat,
  stored: Float64Array,
): { values: Float64Array; weight: number } {
  return { values: stored.slice(0, length), weight: Math.round((stored[length] as number) * scale) };
}

/** Scales the values down, if need be, so that their Euclidean norm is at most `norm`. */
export function clipToNorm(values: ArrayLike<number | bigint>, norm: number): Float64Array {
  checkValues(values, values?.length);
  const clipped = new Float64Array(values.length);
  let largest = 0;
  for (let index = 0; index < clipped.length; index++) {
    const given = values[index];
    const value = typeof given === 'bigint' ? Number(given) : given;
    if (typeof value !== 'number' || !Number.isFinite(value))
      throw new CodingError(
        `the value at index ${index} is ${describe(given)}, which is not a finite number`,
      );
    clipped[index] = value;
    largest = Math.max(largest, Math.abs(value));
  }
  // The squares are taken relative to the largest value, since they could overflow otherwise.
  let squares = 0;
  for (let index = 0; index < clipped.length; index++) squares += ((clipped[index] as number) / largest) ** 2;
  const allowed = norm / Math.sqrt(squares);
  if (!(largest > allowed)) return clipped;
  // In this order no value comes out above `norm`, so a norm within the vector's limit always fits.
  for (let index = 0; index < clipped.length; index++)
    clipped[index] = ((clipped[index] as number) / largest) * allowed;
  return clipped;
}
