import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { FairLimit } from '../src/server/fair-limit.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'performance'] }));
afterEach(() => void vi.useRealTimers());

/** One claim of 1 for each time for which its client has stalled. */
function claims(limit: FairLimit, key: string, stallsMs: number[]) {
  return stallsMs.map((stalledMs) => {
    const request = { state: 'waiting', stalledMs, release: () => {} };
    request.release = limit.claim(key, 1, {
      onGranted: () => Object.assign(request, { state: 'running' }),
      stalledMs: () => request.stalledMs,
      drop: () => Object.assign(request, { state: 'dropped' }).release(),
    });
    return request;
  });
}

const statesOf = (requests: { state: string }[]) => requests.map(({ state }) => state).join(' ');

test('one key may use everything, and never loses a request to its own', () => {
  const first = claims(new FairLimit(2, 1), 'first', [9000, 9000, 0]);
  vi.advanceTimersByTime(10_000);
  expect(statesOf(first)).toBe('running running waiting');
  first[0].release();
  expect(first[2].state).toBe('running');
});

test('a newcomer starts in the headroom, goes first, and drops nothing that moves', () => {
  const limit = new FairLimit(4, 1);
  const first = claims(limit, 'first', [0, 0, 0, 0, 0]);
  const second = claims(limit, 'second', [0, 0]);
  expect(statesOf(second)).toBe('running waiting');
  for (const request of first.slice(0, 2)) request.release();
  expect([statesOf(second), first[4].state]).toEqual(['running running', 'waiting']);
});

test('room is taken from the longest stall of the key that holds most, up to an equal share', () => {
  const limit = new FairLimit(6);
  const small = claims(limit, 'small', [50_000]);
  const large = claims(limit, 'large', [3000, 9000, 0, 8000, 4000]);
  expect(statesOf(claims(limit, 'late', [0, 0, 0]))).toBe('running running waiting');
  expect([statesOf(small), statesOf(large)]).toEqual(['running', 'running dropped running dropped running']);
});

test('a request that stalls later is dropped then, and its key does not take the room straight back', () => {
  const limit = new FairLimit(2);
  const first = claims(limit, 'first', [0, 0, 0]);
  const [second] = claims(limit, 'second', [0]);
  first[0].stalledMs = 2000;
  vi.advanceTimersByTime(100);
  expect(second.state).toBe('running');
  second.release();
  expect(statesOf(first)).toBe('dropped running waiting');
  vi.advanceTimersByTime(5100);
  expect(first[2].state).toBe('running');
});

test('a key is served even when there are more keys than room', () => {
  const limit = new FairLimit(2);
  for (const key of ['a', 'b']) claims(limit, key, [5000, 5000]);
  expect(statesOf(claims(limit, 'c', [0]))).toBe('running');
});
