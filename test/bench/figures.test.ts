import { expect, test } from 'vitest';
import { growthOf } from '../../bench/longevity/trend.js';
import { peakOf } from '../../bench/measure/samples.js';

test('too few samples have no peak', () => {
  expect([peakOf([100, 200, 150], 3), peakOf([], 3), peakOf([100], 3)]).toEqual([
    200,
    Number.NaN,
    Number.NaN,
  ]);
});

test.for([
  [[82, 90, 106, 108], 108 / 90],
  [[82, 90, 106, 90], 106 / 90],
  [[82, 106, 107, 108], 108 / 106],
  [[82, 90, Number.NaN, 90], Number.NaN],
  [[0, 0, 0, 0], Number.NaN],
  [[], Number.NaN],
])('quarters of %j MB have grown by %s', ([samples, growth]) => {
  expect(growthOf(samples)).toBe(growth);
});
