import { expect, onTestFinished, test, vi } from 'vitest';
import { growthOf } from '../../bench/longevity/trend.js';
import { printFigure } from '../../bench/measure/report.js';
import { peakOf } from '../../bench/measure/samples.js';

function passes(value: number, target: { must: number; isCeiling?: boolean }): boolean {
  const log = vi.spyOn(console, 'log').mockReturnValue();
  onTestFinished(() => log.mockRestore());
  printFigure('figure', value, target);
  const hasPassed = !process.exitCode;
  process.exitCode = undefined;
  return hasPassed;
}

test('a ceiling is missed when sampling finds nothing, or too little', () => {
  const ceiling = { must: 300, isCeiling: true };
  expect(passes(peakOf([100, 200, 150], 3), ceiling)).toBe(true);
  for (const peak of [peakOf([], 3), peakOf([100], 3), peakOf([100, 301, 100], 3), 0, -100, Math.max()]) {
    expect(passes(peak, ceiling), String(peak)).toBe(false);
  }
});

test('a ratio to nothing meets no floor', () => {
  expect([passes(2, { must: 1 }), passes(2 / 0, { must: 1 })]).toEqual([true, false]);
});

test.for([
  [[82, 90, 106, 108], false],
  [[82, 90, 106, 90], false],
  [[82, 106, 107, 108], true],
  [[82, 90, Number.NaN, 90], false],
  [[0, 0, 0, 0], false],
  [[], false],
])('quarters of %j MB are level: %s', ([samples, isLevel]) => {
  expect(passes(growthOf(samples), { must: 1.1, isCeiling: true })).toBe(isLevel);
});
