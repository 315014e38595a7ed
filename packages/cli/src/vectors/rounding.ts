import { chooseField, packVector, unpackVector, type VectorFormat } from '@rdcds/coding';
import { messageOf } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';

/** The share of the numbers that may vanish, or of their magnitude that may be lost, without a warning. */
const TOLERATED_LOSS = 0.1;

/** The values as the sum would count them, by the code that packs a real contribution. */
export function asContributed(values: Float64Array, format: VectorFormat): Float64Array {
  const field = chooseField(format);
  try {
    return unpackVector(field, format, packVector(field, format, values));
  } catch (error) {
    throw wrongCall(`Invalid contribution: ${messageOf(error)}.`);
  }
}

/** A warning if the vector's steps are too coarse for these values. Some rounding is what a scale is for. */
export function roundingWarning(values: Float64Array, scale: number): string | undefined {
  let [nonzero, vanished, magnitude, lost] = [0, 0, 0, 0];
  for (let index = 0; index < values.length; index++) {
    const steps = Math.abs(values[index] as number) * scale;
    if (steps === 0) continue;
    nonzero++;
    if (steps < 0.5) vanished++;
    magnitude += steps;
    lost += Math.abs(steps - Math.round(steps));
  }
  const cure = 'A vector made with a larger --scale has finer steps.';
  if (vanished > TOLERATED_LOSS * nonzero) {
    return `Warning: at scale ${scale}, rounding turns ${vanished} of ${nonzero} nonzero values into 0. ${cure}`;
  }
  if (lost > TOLERATED_LOSS * magnitude) {
    return `Warning: at scale ${scale}, rounding changes the values by ${Math.round((100 * lost) / magnitude)}%. ${cure}`;
  }
  return undefined;
}
