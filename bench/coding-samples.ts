export interface Spread {
  median: number;
  min: number;
  max: number;
}

const ROUNDS = 9;

/** Takes one sample of each in turn, so that all meet the same load. The first round only warms up. */
export function alternate<Name extends string>(samplers: Record<Name, () => number>): Record<Name, Spread> {
  const entries = Object.entries<() => number>(samplers);
  const rounds = Array.from({ length: 1 + ROUNDS }, () => entries.map(([, sample]) => sample())).slice(1);
  const spreads = entries.map(([name], i) => {
    const sorted = rounds.map((round) => round[i] as number).sort((a, b) => a - b);
    return [name, { median: sorted[ROUNDS >> 1], min: sorted[0], max: sorted[ROUNDS - 1] }];
  });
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

export function printSpreads(title: string, spreads: Record<string, Spread>): void {
  console.log(title);
  for (const [name, { median, min, max }] of Object.entries(spreads)) {
    console.log(
      `  ${name.padEnd(20)}${median.toFixed(2).padStart(8)}  (${min.toFixed(2)} to ${max.toFixed(2)})`,
    );
  }
}
