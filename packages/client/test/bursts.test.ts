import { createShape } from '@rdcds/coding';
import { BufferPool, systemRuntime } from '@rdcds/platform';
import { Layout, MIB } from '@rdcds/protocol';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Coder } from '../src/shares/coder.js';

const shape = createShape({ nodes: 7, readThreshold: 5, storageFactor: 6, constrained: 2 });
const pools = { plain: new BufferPool(), wire: new BufferPool() };
const coder = new Coder(shape, new Layout(shape), pools, systemRuntime);
const message = new Uint8Array(MIB);

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Each piece comes after its delay. Resolves to the time at which each was let go. */
async function departures(delaysMs: number[], failure?: Error): Promise<number[]> {
  async function* pieces() {
    for (const [index, delayMs] of delaysMs.entries()) {
      await new Promise((resolve) => setTimeout(resolve, delayMs));
      yield { index, message };
    }
    if (failure) throw failure;
  }
  const [startMs, times] = [Date.now(), []];
  const drain = async () => {
    for await (const { index } of coder.inBursts(pieces()))
      expect(times.push(Date.now() - startMs)).toBe(index + 1);
  };
  await Promise.all([drain(), vi.runAllTimersAsync()]);
  return times;
}

test("a quick stream's pieces leave four at a time, and the rest at its end", async () => {
  expect(await departures(Array(10).fill(10))).toEqual([40, 40, 40, 40, 80, 80, 80, 80, 100, 100]);
});

test('a stream that stands still has its pieces sent all the same', async () => {
  expect(await departures([10, 10, 5000, 10])).toEqual([120, 120, 5030, 5030]);
});

test('a stream that fails with pieces held back does not pass for ended', async () => {
  await expect(departures([10, 10], new Error('broken'))).rejects.toThrow('broken');
});
