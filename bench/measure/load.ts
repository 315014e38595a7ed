import { quantile } from './samples.js';

export interface Load {
  operations: number;
  perSecond: number;
  p99Ms: number;
}

/** Keeps `inFlight` operations going for `seconds`, as `rados bench` does. Each gets its own number. */
export async function runLoad(
  inFlight: number,
  seconds: number,
  operation: (index: number) => Promise<unknown>,
): Promise<Load> {
  const startedMs = performance.now();
  const latenciesMs: number[] = [];
  let next = 0;
  const loop = async (): Promise<void> => {
    for (let now = performance.now(); now - startedMs < 1000 * seconds; ) {
      const before = now;
      await operation(next++);
      now = performance.now();
      latenciesMs.push(now - before);
    }
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
  return {
    operations: next,
    perSecond: (1000 * next) / (performance.now() - startedMs),
    p99Ms: quantile(latenciesMs, 0.99),
  };
}

/** Runs the operations numbered from 0 to `count` - 1, with `inFlight` going at a time. */
export async function runEach(
  inFlight: number,
  count: number,
  operation: (index: number) => Promise<unknown>,
): Promise<void> {
  let next = 0;
  const loop = async (): Promise<void> => {
    while (next < count) await operation(next++);
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
}
