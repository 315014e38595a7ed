// Whether a figure levels off over a run. The first quarter is for warming up, and all the rest counts.
import { median } from '../measure/samples.js';

export const QUARTERS = 4;

/** Reads the benchmark's one argument, which must be a positive number. */
export function amountArgument(unit: string, fallback: number): number {
  const amount = Number(process.argv[2] ?? fallback);
  if (Number.isFinite(amount) && amount > 0) return amount;
  console.error(`Expected a positive number of ${unit}, but got ${JSON.stringify(process.argv[2])}.`);
  process.exit(2);
}

/** The median of each quarter of samples that were taken at an even pace. */
export function quartersOf(samples: readonly number[]): number[] {
  const length = samples.length / QUARTERS;
  return Array.from({ length: QUARTERS }, (_, index) =>
    median(samples.slice(index * length, (index + 1) * length)),
  );
}

/** The higher of the last two quarters, divided by the second quarter. NaN if a sample is missing. */
export function growthOf(samples: readonly number[]): number {
  if (samples.length < QUARTERS || !samples.every((sample) => sample > 0)) return Number.NaN;
  const [, settled = Number.NaN, ...later] = quartersOf(samples);
  return Math.max(...later) / settled;
}
