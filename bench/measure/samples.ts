export interface Spread {
  median: number;
  min: number;
  max: number;
}

export function median(values: readonly number[]): number {
  return quantile(values, 0.5);
}

export function quantile(values: readonly number[], fraction: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(fraction * values.length)] ?? Number.NaN;
}

/** The greatest value, or NaN if there are fewer than `minCount`, since so few samples would miss the peak. */
export function peakOf(values: readonly number[], minCount: number): number {
  return values.length < minCount ? Number.NaN : values.reduce((a, b) => Math.max(a, b));
}

export function spreadOf(values: readonly number[]): Spread {
  return { median: median(values), min: Math.min(...values), max: Math.max(...values) };
}

/** Takes one sample of each in turn, so that all meet the same load. An extra first round only warms up. */
export async function alternate<Name extends string>(
  rounds: number,
  samplers: Record<Name, () => number | Promise<number>>,
): Promise<Record<Name, Spread>> {
  const series = Object.entries<() => number | Promise<number>>(samplers).map(([name, sample]) => ({
    name,
    sample,
    values: [] as number[],
  }));
  for (let round = 0; round <= rounds; round++) {
    for (const { sample, values } of series) values.push(await sample());
  }
  const spreads = series.map(({ name, values }) => [name, spreadOf(values.slice(1))]);
  return Object.fromEntries(spreads);
}

/** The mean time of one call, over about `durationMs`. */
export function secondsPerCall(work: () => unknown, durationMs = 40): number {
  const start = performance.now();
  let calls = 0;
  do {
    work();
    calls++;
  } while (performance.now() - start < durationMs);
  return (performance.now() - start) / 1000 / calls;
}

export async function secondsFor(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}
