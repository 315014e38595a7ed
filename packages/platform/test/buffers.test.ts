import { KIB, MIB } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { BufferPool } from '../src/buffers.js';

function fill(pool: BufferPool, count: number, bytes: number): Buffer[] {
  const buffers = Array.from({ length: count }, () => pool.take(bytes));
  buffers.forEach(pool.give);
  return buffers;
}

const countKept = (buffers: Buffer[]): number => buffers.filter(({ length }) => length > 0).length;

test('a full pool frees only what it has no room for, and the size that it has not seen for longest', () => {
  const pool = new BufferPool(4 * MIB);
  const recent = [pool.take(512 * KIB), pool.take(512 * KIB)];
  const old = fill(pool, 4, MIB);
  recent.forEach(pool.give);
  expect([countKept(old), countKept(recent)]).toEqual([3, 2]);
  expect(pool.take(512 * KIB).buffer).toBe(recent[1]?.buffer);
});

test('buffers of a new size take the place of idle ones, down to a quarter of the pool', () => {
  const pool = new BufferPool(8 * MIB);
  const old = fill(pool, 8, MIB);
  pool.take(2 * MIB);
  expect(countKept(old)).toBe(6);
  fill(pool, 3, 2 * MIB);
  expect(countKept(old)).toBe(2);
});

test('a buffer that is lent is never freed', () => {
  const pool = new BufferPool(8 * MIB);
  const idle = fill(pool, 3, MIB);
  const lent = pool.take(MIB);
  pool.shrinkTo(0);
  expect([countKept(idle.slice(0, 2)), lent.length]).toEqual([0, MIB]);
});
