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
      const claim = budget.open('first');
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
  expect(() => budget.open('first').reserve(16 * KIB)).not.toThrow();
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
  expect(() => budget.open('first').reserve(MIB)).toThrow('overloaded');
  clock.ms = 3000;
  const newcomer = budget.open('first');
  newcomer.reserve(MIB);
  expect(evicted).toEqual([3, 4, 5, 6]);
  for (const claim of [...claims, newcomer]) claim.release();
  expect(budget.usedBytes).toBe(0);
});

test('a request that the node itself is slow with is never evicted', () => {
  const { clock, budget, evicted, claims } = filledWith(MIB);
  for (const claim of claims) claim.endTransfer();
  clock.ms = 1_000_000;
  expect(() => budget.open('first').reserve(MIB)).toThrow('overloaded');
  expect(evicted).toEqual([]);
});

test('a credential is given its fair share of a budget that another has filled, and no more', () => {
  const { budget } = filledWith(MIB);
  for (let count = 0; count < 3; count++) budget.open('second').reserve(MIB);
  for (const name of ['first', 'second']) expect(() => budget.open(name).reserve(MIB)).toThrow('overloaded');
  expect(() => budget.open('third').reserve(MIB)).not.toThrow();
});

test('however many credentials come, they hold at most twice the limit', () => {
  const { budget } = filledWith(MIB);
  expect(() => {
    for (let name = 0; name < 10_000; name++) budget.open(String(name)).reserve(64 * KIB);
  }).toThrow('overloaded');
  expect(budget.usedBytes).toBeLessThanOrEqual(16 * MIB);
});

test("a credential's slow transfer outlasts the older ones of a credential that is over its share", () => {
  const { clock, budget, evicted } = filledWith(MIB);
  const slow = budget.open('second');
  slow.reserve(MIB);
  slow.beginTransfer(() => expect.unreachable('it was evicted'));
  clock.ms = 3000;
  budget.open('second').reserve(MIB);
  expect(evicted).toEqual([1, 2, 3, 4, 5, 6]);
});
