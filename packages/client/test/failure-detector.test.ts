import { expect, test } from 'vitest';
import { FailureDetector, TICK_MS } from '../src/connecting/failure-detector.js';
import { NodeDown } from '../src/connecting/faults.js';

const NODES = [0, 1, 2, 3, 4, 5, 6];
const DOWN = new NodeDown('connection refused');

function waitingFor(...nodes) {
  const detector = new FailureDetector(NODES.length);
  for (const node of nodes) detector.requested(node);
  return detector;
}

/** The first verdict of silence within a minute of ticks. */
function firstSilence(detector, beforeTick = (_tick) => {}) {
  for (let tick = 1; tick * TICK_MS <= 60_000; tick++) {
    beforeTick(tick);
    const { silent } = detector.tick();
    if (silent.length > 0) return silent;
  }
  return undefined;
}

test('a node that is silent while the others answer is out after about a second', () => {
  expect(firstSilence(waitingFor(3))).toEqual([{ node: 3, silentMs: 1100 }]);
});

test('a node that owes no answer is never silent, and needs no ticks', () => {
  const detector = waitingFor(3);
  expect(detector.needsTicks).toBe(true);
  detector.settled(3);
  expect(detector.needsTicks).toBe(false);
  expect(firstSilence(detector)).toBeUndefined();
});

test('one byte a second keeps a node in', () => {
  const detector = waitingFor(3);
  expect(firstSilence(detector, (tick) => tick % 10 === 0 && detector.heard(3))).toBeUndefined();
});

test('new requests do not put off the deadline of an old one', () => {
  const detector = waitingFor(3);
  expect(firstSilence(detector, () => detector.requested(3))).toEqual([{ node: 3, silentMs: 1100 }]);
});

test('a quiet node is pinged well before its deadline', () => {
  const detector = waitingFor(3);
  expect([1, 2, 3].map(() => detector.tick().ping)).toEqual([[], [], [3]]);
});

test.for([
  { latencyMs: 100, silentMs: 1100 },
  { latencyMs: 400, silentMs: 1700 },
  { latencyMs: 5000, silentMs: 2600 },
])('where the others take $latencyMs ms, a node is given $silentMs', ({ latencyMs, silentMs }) => {
  const detector = waitingFor(3);
  for (const node of NODES) detector.pinged(node, latencyMs);
  expect(firstSilence(detector)).toEqual([{ node: 3, silentMs }]);
});

test('two silent nodes do not excuse each other, but all of them together get longer', () => {
  expect(firstSilence(waitingFor(3, 4))).toEqual([3, 4].map((node) => ({ node, silentMs: 1100 })));
  expect(firstSilence(waitingFor(...NODES))).toEqual(NODES.map((node) => ({ node, silentMs: 2600 })));
});

test('what suspects once took does not stretch the deadline', () => {
  const detector = waitingFor(3);
  for (const node of [0, 1, 2, 4]) {
    detector.pinged(node, 5000);
    detector.suspect(node, DOWN);
  }
  expect(firstSilence(detector)).toEqual([{ node: 3, silentMs: 1100 }]);
});

test('a suspect is probed twice a second, and only an answered ping clears it', () => {
  const detector = waitingFor();
  detector.suspect(2, DOWN);
  detector.heard(2);
  expect(detector.suspects).toEqual(new Map([[2, DOWN]]));
  expect(detector.needsTicks).toBe(true);
  expect(Array.from({ length: 10 }, () => detector.tick().ping).flat()).toEqual([2, 2]);
  detector.pinged(2, 1);
  expect(detector.suspects.size).toBe(0);
  expect(detector.needsTicks).toBe(false);
});

test('probes of silent suspects leave gaps, in which a process that is done can exit', () => {
  const detector = waitingFor();
  const probed = new Set();
  let gaps = 0;
  detector.suspect(2, DOWN);
  for (let tick = 1; tick <= 100; tick++) {
    // Out of step with the first, so that their probes would overlap for ever.
    if (tick === 7) detector.suspect(3, DOWN);
    const { ping, silent } = detector.tick();
    for (const { node } of silent) if (probed.delete(node)) detector.settled(node);
    for (const node of ping) if (!probed.has(node) && probed.add(node)) detector.requested(node);
    if (tick > 50 && probed.size === 0) gaps++;
  }
  expect(gaps).toBeGreaterThan(0);
  expect(gaps).toBeLessThan(25);
});

test('the pings that waited for nodes to return do not stretch the deadline', () => {
  const detector = waitingFor(3);
  for (const node of [0, 1, 2, 4, 5]) {
    detector.suspect(node, DOWN);
    detector.pinged(node, 900);
  }
  expect(firstSilence(detector)).toEqual([{ node: 3, silentMs: 1100 }]);
});
