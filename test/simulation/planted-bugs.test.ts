import { expect, test } from 'vitest';
import { loadSimulator } from './load.js';

const { BUGS, simulate, withBug } = await loadSimulator();

const SEEDS_TO_FIND_A_BUG = 150;

test.for(Object.keys(BUGS))('the checks find the planted bug %s', async (name) => {
  const { breaks, symptom, firstSeed = 1, hasGroups } = BUGS[name];
  let found: { property: string } | undefined;
  for (let seed = firstSeed; seed < firstSeed + SEEDS_TO_FIND_A_BUG && !found; seed++) {
    const { violation } = await withBug(name, () => simulate(seed, undefined, hasGroups));
    if (symptom.test(violation?.message ?? '')) found = violation;
  }
  expect(found?.property).toBe(breaks);
});
