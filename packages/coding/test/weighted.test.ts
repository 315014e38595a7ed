import fc from 'fast-check';
import { expect, test } from 'vitest';
import { chooseField, packVector, unpackVector } from '../src/vector.js';
import { clipToNorm, splitWeight, storedFormat, weigh } from '../src/weighted.js';

test('any weight comes back exactly, beside values at the limit, at any scale', () => {
  const steps = fc.double({ min: 0.51, max: 1e4, noNaN: true });
  const scales = fc.double({ min: 1e-3, max: 1e6, noNaN: true });
  const weights = fc.integer({ min: 1, max: 2 ** 31 - 1 });
  fc.assert(
    fc.property(steps, scales, weights, (limitSteps, scale, weight) => {
      const format = { length: 2, limit: limitSteps / scale, scale, maxContributions: 3, maxWeight: weight };
      const stored = storedFormat(format);
      const field = chooseField(stored);
      const packed = packVector(field, stored, weigh(format, [format.limit, -format.limit], weight));
      const result = splitWeight(format, unpackVector(field, stored, packed));
      expect(result.weight).toBe(weight);
      expect(Math.abs(result.values[1] * scale + weight * limitSteps)).toBeLessThan(0.6);
    }),
  );
});

test("a small weight does not let a value pass the vector's limit", () => {
  const format = { length: 2, limit: 9, scale: 1, maxContributions: 3, maxWeight: 100 };
  expect(() => weigh(format, [1, 10], 1)).toThrow('index 1 is 10, which is beyond the limit of ±9');
});

test('clipping keeps the direction, and leaves alone what is within the norm', () => {
  expect([...clipToNorm([3, -4], 5)]).toEqual([3, -4]);
  expect([...clipToNorm([0, 0], 1)]).toEqual([0, 0]);
  for (const values of [
    [6n, -8n],
    [3e300, -4e300],
  ]) {
    const [x, y] = clipToNorm(values, 1);
    expect([x, y]).toEqual([expect.closeTo(0.6, 14), expect.closeTo(-0.8, 14)]);
  }
  for (const bad of [Number.NaN, Number.POSITIVE_INFINITY, '1'])
    expect(() => clipToNorm([1, bad], 1)).toThrow(/index 1 .* not a finite number/);
});

test('no clipped value passes the norm', () => {
  const finite = fc.double({ noNaN: true, noDefaultInfinity: true });
  fc.assert(
    fc.property(
      fc.array(finite, { minLength: 1 }),
      fc.double({ min: 1e-9, max: 1e9, noNaN: true }),
      (values, norm) => {
        const clipped = clipToNorm(values, norm);
        expect(clipped.every((value) => Math.abs(value) <= norm)).toBe(true);
        expect(Math.hypot(...clipped)).toBeLessThanOrEqual(norm * (1 + 1e-12));
      },
    ),
  );
});
