import { expect, test } from 'vitest';
import { loadSimulator } from './load.js';

const { BUGS, simulate, withBug } = await loadSimulator();

const SEEDS_TO_FIND_A_BUG = 150;
const SEEDS_WORTH_SKIPPING = 5;

test.for(Object.keys(BUGS))('the checks find the planted bug %s', async (name) => {
  const { breaks, symptom, firstSeed = 1, play } = BUGS[name];
  let found: { property: string } | undefined;
  for (let seed = firstSeed; seed < firstSeed + SEEDS_TO_FIND_A_BUG && !found; seed++) {
    const { violation } = await withBug(name, () => simulate(seed, undefined, play));
    if (!symptom.test(violation?.message ?? '')) continue;
    found = violation;
    if (seed > firstSeed + SEEDS_WORTH_SKIPPING)
      console.log(`To save time, give ${name} firstSeed: ${seed}.`);
  }
  expect(found?.property).toBe(breaks);
});
