import { chooseField, packVector, unpackVector } from '@rdcds/coding';
import { clipToNorm, storedFormat, type WeightedFormat, weigh } from '@rdcds/coding/weighted';
import { quote } from '@rdcds/protocol';
import { asArgumentCheck } from '../api/arguments.js';
import type { Stat } from '../api/results.js';
import { badInput } from './target.js';

/** The share of the numbers that may vanish, or of their magnitude that may be lost, without a warning. */
const TOLERATED_LOSS = 0.1;

export function vectorFormatOf({
  key,
  length,
  limit,
  scale,
  maxContributions,
  maxWeight,
}: Stat): WeightedFormat {
  if (length && limit && scale && maxContributions)
    return { length, limit, scale, maxContributions, maxWeight };
  throw badInput(`${quote(key)} holds bytes. Make a vector with \`rdcds create\`.`);
}

/** Clips as `add` does, so that the values can be judged as they will be sent. */
export function asClipped(values: Float64Array, norm: number | undefined): Float64Array {
  return norm === undefined ? values : asArgumentCheck('contribution', () => clipToNorm(values, norm));
}

/** Rounds and checks the values with the code that packs a real contribution. */
export function asContributed(values: Float64Array, format: WeightedFormat, weight?: number): Float64Array {
  const stored = storedFormat(format);
  const field = chooseField(stored);
  const packed = asArgumentCheck('contribution', () =>
    packVector(field, stored, weigh(format, values, weight)),
  );
  return unpackVector(field, stored, packed)
    .subarray(0, format.length)
    .map((value) => value / (weight ?? 1));
}

/**
 * Says how the vector's steps are too coarse for these values, if they are. The values are spoiled only if much of
 * their total magnitude is lost. Many tiny ones, as among gradients, may vanish without that.
 */
export function roundingLoss(
  values: Float64Array,
  scale: number,
  { weight = 1, scaleName = '--scale' }: { weight?: number | undefined; scaleName?: string } = {},
): { problem?: string; isSpoiled: boolean } {
  let [nonzero, vanished, magnitude, lost] = [0, 0, 0, 0];
  for (let index = 0; index < values.length; index++) {
    const steps = Math.abs(values[index] as number) * weight * scale;
    if (steps === 0) continue;
    nonzero++;
    vanished += Number(steps < 0.5);
    magnitude += steps;
    lost += Math.abs(steps - Math.floor(steps + 0.5));
  }
  const [manyVanish, isSpoiled] = [vanished > TOLERATED_LOSS * nonzero, lost > TOLERATED_LOSS * magnitude];
  if (!manyVanish && !isSpoiled) return { isSpoiled };
  const effect = manyVanish
    ? `turns ${vanished} of ${nonzero} nonzero values into 0`
    : `changes the values by ${Math.round((100 * lost) / magnitude)}%`;
  const problem = `at scale ${scale}, rounding ${effect}. A vector made with a larger ${scaleName} has finer steps.`;
  return { problem, isSpoiled };
}
