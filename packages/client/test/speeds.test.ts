import { sleep, systemRuntime } from '@rdcds/platform';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Speeds } from '../src/connecting/speeds.js';

const runtime = { ...systemRuntime, now: () => Date.now() };
let speeds: Speeds;

beforeEach(() => {
  vi.useFakeTimers();
  speeds = new Speeds(runtime, 7);
});
afterEach(() => vi.useRealTimers());

function moveAway(): void {
  for (let node = 0; node < 7; node++) for (let count = 0; count < 3; count++) speeds.noteRoundTrip(node, 40);
}

/** Every node answers after 40 ms, but for `others`. A negative time stands for a failure. */
async function race(others: Record<number, number>, spare = 2, work = 'download') {
  const startedMs = Date.now();
  const calls = [0, 1, 2, 3, 4, 5, 6].map((node) => {
    const delayMs = others[node] ?? 40;
    return [node, sleep(runtime, Math.abs(delayMs)).then(() => delayMs > 0)];
  });
  const result = speeds
    .race(work, new Map(calls), spare)
    .then((late) => ({ late, tookMs: Date.now() - startedMs }));
  await vi.runAllTimersAsync();
  return result;
}

test('a nearby node may stall for most of a second, again and again, if it is on time in between', async () => {
  for (let round = 0; round < 5; round++) {
    expect(await race({ 3: 900 })).toEqual({ late: [], tookMs: 900 });
    await race({});
  }
  expect(speeds.slowToRead).toEqual([]);
});

test('lateness adds up over races, until the node is given up', async () => {
  for (let round = 0; round < 4; round++) expect((await race({ 3: 300 })).late).toEqual([]);
  expect((await race({ 3: 300 })).late).toEqual([3]);
  expect([speeds.slowToRead, speeds.slowAt('upload')]).toEqual([[3], []]);
});

test('races that wait at the same time count that time once', async () => {
  const results = await Promise.all(Array.from({ length: 16 }, () => race({ 3: 600 })));
  expect(results.flatMap(({ late }) => late)).toEqual([]);
});

test('across sites a late node is given up soon, but not if all are as slow', async () => {
  moveAway();
  expect(await race(Object.assign({}, [900, 950, 1000, 1050, 1100, 1150, 1200]))).toEqual({
    late: [],
    tookMs: 1200,
  });
  expect(await race({ 3: 5000, 5: 4000 })).toEqual({ late: [3, 5], tookMs: 260 });
});

test('no more nodes are given up than can be spared, counting those that have failed', async () => {
  moveAway();
  expect((await race({ 3: 5000 }, 0)).late).toEqual([]);
  expect((await race({ 3: 5000, 5: 5000 }, 1)).late).toEqual([]);
  expect((await race({ 3: 5000, 5: -10 }, 1)).late).toEqual([]);
});

test('an upload waits for a node that takes less than twice as long', async () => {
  moveAway();
  const others = Object.assign({}, [1000, 1000, 1000, 1900, 1000, 1000, 1000]);
  expect((await race(others, 2, 'upload')).late).toEqual([]);
  expect((await race(others, 2, 'download')).late).toEqual([3]);
});

test('a slow node is tried again after a rest, which doubles, and is forgiven once it is on time', async () => {
  moveAway();
  const raceWithout = () => speeds.race('download', new Map([[0, Promise.resolve(true)]]), 1);
  for (const segments of [128, 256, 512]) {
    await race({ 3: 500 });
    for (let segment = 1; segment < segments; segment++) await raceWithout();
    expect(speeds.slowToRead).toEqual([3]);
    await raceWithout();
    expect(speeds.slowToRead).toEqual([]);
  }
  await race({ 3: 500 });
  vi.advanceTimersByTime(600_000);
  expect(speeds.slowToRead).toEqual([]);
  await race({ 3: 500 });
  await race({});
  expect(speeds.slowToRead).toEqual([]);
});
