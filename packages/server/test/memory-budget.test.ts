import { KIB, MIB } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { MemoryBudget } from '../src/http/memory-budget.js';

function filledWith(bytes: number) {
  const clock = { ms: 0 };
  const budget = new MemoryBudget(8 * MIB, () => clock.ms);
  const evicted: number[] = [];
  const claims = [];
  try {
    for (let index = 0; index < 100_000; index++) {
      const claim = budget.open();
      claim.reserve(bytes);
      claim.beginTransfer(() => evicted.push(index));
      claims.push(claim);
    }
  } catch (error) {
    expect(error).toMatchObject({ code: 'BUSY' });
  }
  return { clock, budget, evicted, claims };
}

test('a small claim passes where large ones are told to wait', () => {
  const { budget, claims } = filledWith(64 * KIB);
  expect(claims.length * 64 * KIB).toBeLessThanOrEqual(8 * MIB);
  expect(() => budget.open().reserve(16 * KIB)).not.toThrow();
});

test.each([0, 16 * KIB])('claims of %i bytes have a limit too, and give everything back', (bytes) => {
  const { budget, claims } = filledWith(bytes);
  expect(claims.length).toBeLessThanOrEqual(2560);
  expect(budget.usedBytes).toBeLessThanOrEqual(10 * MIB);
  for (const claim of claims) claim.release();
  expect(budget.usedBytes).toBe(0);
});

test('slow transfers yield half the room when it is needed, the youngest of them and only once', () => {
  const { clock, budget, evicted, claims } = filledWith(MIB);
  clock.ms = 1000;
  expect(() => budget.open().reserve(MIB)).toThrow('overloaded');
  clock.ms = 3000;
  const newcomer = budget.open();
  newcomer.reserve(MIB);
  expect(evicted).toEqual([3, 4, 5, 6]);
  for (const claim of [...claims, newcomer]) claim.release();
  expect(budget.usedBytes).toBe(0);
});

test('a request that the node itself is slow with is never evicted', () => {
  const { clock, budget, evicted, claims } = filledWith(MIB);
  for (const claim of claims) claim.endTransfer();
  clock.ms = 1_000_000;
  expect(() => budget.open().reserve(MIB)).toThrow('overloaded');
  expect(evicted).toEqual([]);
});
