import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { FIELDS } from '../src/field/field.js';
import { Noise } from '../src/field/noise.js';
import { addBytes, isCanonical, LANE_BYTES } from '../src/index.js';
import { RESERVED_BYTES } from '../src/kernel/kernel.js';
import { plainKernel } from '../src/kernel/plain.js';
import { simdKernel } from '../src/kernel/simd.js';
import { range } from '../src/scheme/nodes.js';
import { FIELD_NAMES, sameBytes, seededBytes } from './cluster.js';

const RUNS = { seed: 2026, numRuns: 200 };

function elements({ order }) {
  const edges = [
    0n,
    1n,
    2n,
    2n ** 21n - 1n,
    2n ** 31n,
    2n ** 32n - 1n,
    2n ** 32n,
    order / 2n,
    order - 2n ** 32n,
    order - 2n,
    order - 1n,
  ];
  return fc.oneof(
    fc.constantFrom(...edges.filter((edge) => edge >= 0n && edge < order)),
    fc.bigInt(0n, order - 1n),
  );
}

function toBytes(field, values) {
  const words = Buffer.alloc(8 * values.length);
  for (const [i, value] of values.entries()) words.writeBigUInt64LE(value, 8 * i);
  return Uint8Array.from(words.filter((_, i) => i % 8 < field.elementBytes));
}

function multiplyWith(kernel, field, matrix, input) {
  const inputs = matrix[0].length;
  const runBytes = input.length / inputs;
  const addresses = Int32Array.from(
    range(0, inputs + matrix.length),
    (run) => RESERVED_BYTES + run * runBytes,
  );
  const multiply = kernel.compile(field, matrix);
  const end = RESERVED_BYTES + addresses.length * runBytes;
  const memory = kernel.reserve(end + LANE_BYTES).fill(0xa5, 0, end + LANE_BYTES);
  memory.set(input, RESERVED_BYTES);
  multiply(addresses, runBytes / LANE_BYTES);
  return memory.slice(RESERVED_BYTES, end + LANE_BYTES);
}

describe.each(FIELD_NAMES)('%s', (name) => {
  const field = FIELDS[name];
  const { add, subtract, multiply, invert, order } = field;
  const element = elements(field);
  const kernelsAgree = (matrix, input) =>
    sameBytes(
      multiplyWith(simdKernel, field, matrix, input),
      multiplyWith(plainKernel, field, matrix, input),
    );

  test('obeys the field laws', () => {
    const laws = fc.property(element, element, element, (a, b, c) => {
      expect([add(a, b), multiply(a, b)]).toEqual([add(b, a), multiply(b, a)]);
      expect(add(add(a, b), c)).toBe(add(a, add(b, c)));
      expect(multiply(multiply(a, b), c)).toBe(multiply(a, multiply(b, c)));
      expect(multiply(a, add(b, c))).toBe(add(multiply(a, b), multiply(a, c)));
      expect([add(a, 0n), multiply(a, 1n), add(subtract(a, b), b)]).toEqual([a, a, a]);
      if (a !== 0n) expect(multiply(a, invert(a))).toBe(1n);
    });
    fc.assert(laws, RUNS);
  });

  test('the SIMD kernel gives the bytes of the plain one, and writes nowhere else', () => {
    const sized = (item, length) => fc.array(item, { minLength: length, maxLength: length });
    const cases = fc
      .tuple(fc.integer({ min: 1, max: 11 }), fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 2 }))
      .chain(([rows, columns, lanes]) =>
        fc.tuple(
          sized(sized(element, columns), rows),
          sized(element, (columns * lanes * LANE_BYTES) / field.elementBytes),
        ),
      );
    const property = fc.property(cases, ([matrix, input]) => kernelsAgree(matrix, toBytes(field, input)));
    fc.assert(property, { ...RUNS, numRuns: 40 });
  });

  test('the widest matrix does not overflow on the largest elements', () => {
    const largest = (count) => new Array(count).fill(order - 1n);
    expect(
      kernelsAgree([largest(255)], toBytes(field, largest((255 * LANE_BYTES) / field.elementBytes))),
    ).toBe(true);
  });

  test('addBytes adds elements, in short runs and long, at any alignment', () => {
    const pairs = fc.array(fc.tuple(element, element), { minLength: 1, maxLength: 12 });
    const property = fc.property(
      pairs,
      fc.constantFrom(1, 3, 131, 1100),
      fc.nat(7),
      fc.nat(7),
      (some, times, to, from) => {
        const repeated = (pick, offset) =>
          Buffer.concat([
            Buffer.alloc(offset),
            ...new Array(times).fill(toBytes(field, some.map(pick))),
          ]).subarray(offset);
        const target = repeated(([a]) => a, to);
        addBytes(
          name,
          target,
          repeated(([, b]) => b, from),
        );
        return sameBytes(
          target,
          repeated(([a, b]) => add(a, b), 0),
        );
      },
    );
    fc.assert(property, RUNS);
  });
});

describe.each(['p31', 'p61'])('%s', (name) => {
  const field = FIELDS[name];
  const { order, elementBytes } = field;

  test('no sum overflows where factors and elements are all at the ends of their limbs', () => {
    const limbs = (lows, highs) =>
      lows.flatMap((low) => highs.map((high) => (((low + high * 2n ** 31n) % order) + order) % order));
    const [half, quarter] = [2n ** 30n, 2n ** 29n];
    const factors = limbs(
      [half, half - 1n, 1n - half, 0n],
      [quarter, quarter - 1n, 1n - quarter, -quarter, 0n],
    );
    const ends = [...limbs([0n, 2n * half - 2n, 2n * half - 1n], [0n, half - 2n, half - 1n]), order - 1n];
    const run = range(0, 32).map((index) => ends[index % ends.length]);
    for (const inputs of [8, 9, 16]) {
      const matrix = factors.map((factor) => new Array(inputs).fill(factor));
      const input = toBytes(field, new Array(inputs).fill(run).flat());
      const [simd, plain] = [simdKernel, plainKernel].map((kernel) =>
        multiplyWith(kernel, field, matrix, input),
      );
      expect(sameBytes(simd, plain)).toBe(true);
    }
  });

  test('only whole elements below p are canonical', () => {
    const values = [0n, order - 1n, order, order + 1n, 2n ** BigInt(8 * elementBytes) - 1n];
    expect(values.map((value) => isCanonical(name, toBytes(field, [1n, value])))).toEqual([
      true,
      true,
      false,
      false,
      false,
    ]);
    fc.assert(
      fc.property(elements(field), (value) => isCanonical(name, toBytes(field, [value]))),
      RUNS,
    );
    expect(isCanonical(name, new Uint8Array(elementBytes + 1))).toBe(false);
  });

  test('noise that comes out as p is drawn again, not reduced', () => {
    const allOnes = 2n ** BigInt(8 * elementBytes) - 1n;
    const drawn = toBytes(field, [order - 1n, allOnes, order + 6n, order, 7n]);
    const noise = new Uint8Array(3 * elementBytes);
    new Noise(name, (target) => target.set(drawn)).fill(noise);
    expect(noise).toEqual(toBytes(field, [order - 1n, 7n, 5n]));
  });
});

test('noise hands out each byte of its source once, whatever the sizes drawn', () => {
  const sizes = fc.array(fc.oneof(fc.nat(300), fc.nat(70_000)), { maxLength: 20 });
  const property = fc.property(sizes, (lengths) => {
    const noise = new Noise('gf256', seededBytes(9));
    const draws = lengths.map((length) => new Uint8Array(length));
    for (const draw of draws) noise.fill(draw);
    const expected = Buffer.concat(draws);
    seededBytes(9)(expected);
    return sameBytes(Buffer.concat(draws), expected);
  });
  fc.assert(property, RUNS);
});
