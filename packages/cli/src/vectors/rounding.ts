import { chooseField, packVector, unpackVector, type VectorFormat } from '@rdcds/coding';
import { messageOf } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';

/** The share of the numbers that may vanish, or of their magnitude that may be lost, without a warning. */
const TOLERATED_LOSS = 0.1;

/** Rounds and checks the values with the code that packs a real contribution. */
export function asContributed(values: Float64Array, format: VectorFormat): Float64Array {
  const field = chooseField(format);
  try {
    return unpackVector(field, format, packVector(field, format, values));
  } catch (error) {
    throw wrongCall(`Invalid contribution: ${messageOf(error)}.`);
  }
}

/**
 * Says how the vector's steps are too coarse for these values, if they are. The values are spoiled only if much of
 * their total magnitude is lost. Many tiny ones, as among gradients, may vanish without that.
 */
export function roundingLoss(values: Float64Array, scale: number): { problem?: string; isSpoiled: boolean } {
  let [nonzero, vanished, magnitude, lost] = [0, 0, 0, 0];
  for (const value of values) {
    const steps = Math.abs(value) * scale;
    if (steps === 0) continue;
    nonzero++;
    if (steps < 0.5) vanished++;
    magnitude += steps;
    lost += Math.abs(steps - Math.round(steps));
  }
  const [manyVanish, isSpoiled] = [vanished > TOLERATED_LOSS * nonzero, lost > TOLERATED_LOSS * magnitude];
  if (!manyVanish && !isSpoiled) return { isSpoiled };
  const effect = manyVanish
    ? `turns ${vanished} of ${nonzero} nonzero values into 0`
    : `changes the values by ${Math.round((100 * lost) / magnitude)}%`;
  const problem = `at scale ${scale}, rounding ${effect}. A vector made with a larger --scale has finer steps.`;
  return { problem, isSpoiled };
}
