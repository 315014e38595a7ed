import { expect, test } from 'vitest';
import { loadSimulator } from './load.js';

const { simulate } = await loadSimulator();

const QUICK_SEEDS = 25;

test(`the first ${QUICK_SEEDS} seeds keep every promise, through faults that matter`, async () => {
  const seen = new Set<string>();
  for (let seed = 1; seed <= QUICK_SEEDS; seed++) {
    const { violation, counts } = await simulate(seed);
    expect(violation, `seed ${seed}`).toBeUndefined();
    for (const group of Object.values<object>(counts)) for (const name of Object.keys(group)) seen.add(name);
  }
  const wanted = [
    'add',
    'rename',
    'upgrade',
    'complete',
    'setAttributes',
    'createBucket',
    'all nodes lost power',
    'caught up by snapshot',
    'a share was repaired',
    'read around a liar',
    'compact commit',
    'segment checked by its tag',
    'share compared after a peek',
    'leader hands over',
  ];
  expect([...seen]).toEqual(expect.arrayContaining(wanted));
});

test.for([
  ['groups', ['mover moved']],
  ['history', ['mover moved', 'a lock refused a call', 'a version read the same', 'clocks jumped']],
])('so do the first seeds of the play %s', async ([play, wanted]) => {
  const seen = new Set<string>();
  for (let seed = 1; seed <= 4; seed++) {
    const { violation, counts } = await simulate(seed, undefined, play);
    expect(violation, `seed ${seed}`).toBeUndefined();
    for (const name of Object.keys({ ...counts.events, ...counts.faults })) seen.add(name);
  }
  expect([...seen]).toEqual(expect.arrayContaining(wanted));
});

test('a seed replays exactly, and another seed differs', async () => {
  const traceOf = async (seed: number) => {
    const lines: string[] = [];
    const { digest, events } = await simulate(seed, (line) => lines.push(line));
    return { digest, events, lines };
  };
  const [first, other, again] = [await traceOf(3), await traceOf(4), await traceOf(3)];
  expect(again).toEqual(first);
  expect(other.digest).not.toBe(first.digest);
});
