import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CodingError, chooseField, packVector, unpackVector, vectorBytes } from '../src/index.js';
import { Cluster, nodeSets, PAPER } from './cluster.js';

const formatOf = (fields) => ({ length: 3, limit: 10, scale: 1, maxContributions: 1, ...fields });

// Each limit times its contributions is the largest sum that the field is chosen for.
test.each([
  ['p31', (2 ** 30 - 1) / 7, 7],
  ['p61', 2 ** 53 - 1, 1],
  ['p61', (2 ** 53 - 2) / 6, 6],
])('sums in %s of values up to %d are exact, whoever is out', (field, limit, maxContributions) => {
  const format = formatOf({ length: 40, limit, maxContributions });
  expect(chooseField(format)).toBe(field);
  const outages = nodeSets(PAPER, 0, 2);
  const bound = BigInt(limit);
  const values = fc
    .array(fc.oneof(fc.constantFrom(bound, -bound, 0n, -1n), fc.bigInt(-bound, bound)), {
      minLength: 38,
      maxLength: 38,
    })
    .map((rest) => [bound, -bound, ...rest]);
  const contributions = fc.array(fc.tuple(values, fc.constantFrom(...outages)), {
    minLength: maxContributions,
    maxLength: maxContributions,
  });
  const property = fc.property(contributions, (all) => {
    const cluster = new Cluster(PAPER, field, 1);
    for (const [each, dropouts] of all)
      cluster.update(packVector(field, format, each), dropouts, 2 - dropouts.size);
    const sums = all.map(([each]) => each).reduce((sum, each) => sum.map((value, i) => value + each[i]));
    for (const dropouts of outages) {
      expect(Array.from(unpackVector(field, format, cluster.read(dropouts)), BigInt)).toEqual(sums);
    }
  });
  fc.assert(property, { seed: 2026, numRuns: 15 });
});

test('the smaller field is chosen up to the last sum that it holds', () => {
  expect([2 ** 30 - 1, 2 ** 30].map((limit) => chooseField(formatOf({ limit })))).toEqual(['p31', 'p61']);
  // 0.5 rounds up to a whole step, so it counts as one.
  expect(chooseField(formatOf({ limit: 0.5, maxContributions: 2 ** 30 }))).toBe('p61');
  expect([vectorBytes('p31', 10), vectorBytes('p61', 10)]).toEqual([40, 80]);
});

test.each(['p31', 'p61'])('values in %s round to the nearest step, halves away from zero', (field) => {
  const format = formatOf({ length: 8, scale: 4 });
  const packed = packVector(field, format, Float64Array.of(0.12, 0.13, 0.375, -0.375, -0.1, -0, 10, -10));
  expect([...unpackVector(field, format, packed)]).toEqual([0, 0.25, 0.5, -0.5, 0, 0, 10, -10]);
});

test('at a scale that is no power of two, the number returned still tells its steps exactly', () => {
  const steps = fc.integer({ min: 0, max: 2 ** 20 }).map((below) => 2 ** 51 - 2 - below);
  const property = fc.property(steps, fc.constantFrom(3, 10, 1000, 1e6, 0.1), (count, scale) => {
    const format = formatOf({ length: 1, limit: count / scale, scale });
    const packed = packVector('p61', formatOf({ length: 1, limit: count }), [-count]);
    return Math.round(unpackVector('p61', format, packed)[0] * scale) === -count;
  });
  fc.assert(property, { seed: 2026, numRuns: 500 });
});

const pack = (values) => () => packVector('p31', formatOf({}), values);
const choose = (fields) => () => chooseField(formatOf(fields));

test.each([
  ['length is 3, got 2 values', pack([1, 2])],
  ['must be an array of numbers, got a string', pack('123')],
  ['must be an array of numbers, got null', pack(null)],
  ['index 1 is NaN, which is not a number', pack([1, Number.NaN, 3])],
  ['index 2 is a string, which is not a number', pack([1, 2, '3'])],
  ['index 0 is null, which is not a number', pack([null, 2, 3])],
  ['index 0 is undefined, which is not a number', pack(new Array(3))],
  ['index 1 is -10.01, which is beyond the limit of ±10', pack([1, -10.01, 3])],
  ['index 2 is Infinity, which is beyond the limit', pack([1, 2, Number.POSITIVE_INFINITY])],
  ['index 0 is 11n, which is beyond the limit', pack(BigInt64Array.of(11n, 0n, 0n))],
  ['length must be a whole number from 1 to 134217728', choose({ length: 2 ** 27 + 1 })],
  ['limit must be a finite number above 0, got 0', choose({ limit: 0 })],
  ['scale must be a finite number above 0, got Infinity', choose({ scale: Number.POSITIVE_INFINITY })],
  ['maxContributions must be a whole number of at least 1', choose({ maxContributions: 0 })],
  ['rounds to 0: raise scale', choose({ limit: 0.4 })],
  ['only sums below 2^53', choose({ limit: 2 ** 52, maxContributions: 2 })],
  ['only sums below 2^51', choose({ limit: 2 ** 48, scale: 10 })],
  ['could wrap in p31', () => packVector('p31', formatOf({ limit: 2 ** 30 }), [1, 2, 3])],
  ["field must be 'p31' or 'p61'", () => packVector('gf256', formatOf({}), [1, 2, 3])],
  ['must be 12 bytes long, got 8', () => unpackVector('p31', formatOf({}), new Uint8Array(8))],
])('is refused: %s', (message, attempt) => {
  expect(attempt).toThrow(CodingError);
  expect(attempt).toThrow(message);
});
