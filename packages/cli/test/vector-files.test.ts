import { readFileSync } from 'node:fs';
import { RdcdsError } from '@rdcds/protocol';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeVector } from '../src/vectors/decode.js';
import { encodeVector, VECTOR_FORMATS } from '../src/vectors/encode.js';

const SEEDED = { seed: 20_240_607, numRuns: 2000 };
const VALUES = [1.5, -2.25, 3, 1000];

const decode = (content, length, options = {}) =>
  Array.from(decodeVector(Buffer.from(content), 'File', length, options), Number);
/** Saved by numpy.save from [[1, 2, -3], [4, 0, 6]]. */
const npy = (name) => readFileSync(new URL(`fixtures/${name}.npy`, import.meta.url));

async function encode(values, format) {
  const pieces = [];
  for await (const piece of encodeVector(Float64Array.from(values), format)) pieces.push(Buffer.from(piece));
  return Buffer.concat(pieces);
}

describe('a file as people save it gives the same numbers as a clean one', () => {
  const lines = '1.5\n-2.25\n3\n1000\n';
  test.each([
    ['JSON', '[1.5, -2.25, 3, 1e3]'],
    ['nested JSON', '[[1.5, -2.25],\n [3, 1000]]'],
    ['what get --json prints', '{"values":[1.5,-2.25,3,1000],"contributions":2}'],
    ['one number a line', lines],
    ['one row', '1.5, -2.25, 3, 1000'],
    ['a matrix', '1.5,-2.25\n3,1000\n'],
    ['numpy.savetxt', '# weights 1\n1.5e+00 -2.25e+00\n3.0e+00 1.0e+03\n'],
    ['a byte-order mark and CRLF', `\ufeff${lines.replaceAll('\n', '\r\n')}`],
    ['CR alone', lines.replaceAll('\n', '\r')],
    ['UTF-16', Buffer.from(`\ufeff${lines}`, 'utf16le')],
    ['UTF-16 JSON, big-endian', Buffer.from('\ufeff[1.5,-2.25,3,1000]', 'utf16le').swap16()],
    ['a heading in a code page', Buffer.from(`Größe\n${lines}`, 'latin1')],
    ['a heading in brackets', `[kg]\n${lines}`],
    ['a title, a header and blank lines', 'Readings, 2024\n\na,b,c,d\n,,,\n1.5,-2.25,3,1000\n\n,,,\n'],
    ['a title with a semicolon', 'Week 3; north\n1.5,-2.25,3,1000\n'],
    ['semicolons with decimal commas', 'sep=;\na;b;c;d\n1,5;-2,25;3;1000\n'],
    ['semicolons with decimal points', '1.5;-2.25;3;1000;\n'],
    ['a column of decimal commas', 'Wert\n1,5\n-2,25\n3\n1000\n'],
    ['quoted decimal commas', '"1,5","-2,25","3","1.000,0"\n'],
    ['tabs', '1.5\t-2.25\t3\t1,000.0\n'],
    ['empty columns on both sides', ',1.5,,\n,-2.25,,\n,3,,\n,1000,,\n'],
    ['typeset numbers', '+1.5\n−2.25\n3.\n1\u202f000\n'],
  ])('%s', (_, content) => expect(decode(content, 4)).toEqual(VALUES));
});

test('--column, --skip and --decimal pick the numbers out of a larger table', () => {
  const table = 'kWh\nsite,year,kWh\n"Oslo, N",2023,1.5\nBern,2024,-2\n';
  expect(decode(table, 2, { column: 'kwh' })).toEqual([1.5, -2]);
  expect(decode(table, 2, { column: '2' })).toEqual([2023, 2024]);
  expect(decode('0\n5\n6\n', 2, { skip: 1 })).toEqual([5, 6]);
  expect(decode('1,234\n5\n', 2, { decimal: 'point' })).toEqual([1234, 5]);
  expect(decode('1,234\n5\n', 2, { decimal: 'comma' })).toEqual([1.234, 5]);
});

describe('a doubtful or broken file is refused with its cause and line', () => {
  test.each([
    ['value\n5\n1,234\n', 2, /line 3: "1,234" may be thousands or a fraction/],
    ['1.234;2,5\n', 2, /line 1: "1.234" may be thousands/],
    ['1.5;2\n2,5;3\n', 4, /line 2: "2,5" does not fit the decimal point/],
    ['1,,3\n', 2, /line 1: an empty cell/],
    ['1\n2 kg\n3\n', 3, /line 2: "2 kg" is not a number/],
    ['NaN\n1\n2\n', 2, /line 1: "NaN" is not a number/],
    ['1.5x\n1\n2\n', 2, /line 1: "1.5x" is not a number/],
    ['1\n0x10\n', 2, /line 2: "0x10"/],
    ['1\n1e999\n', 2, /line 2: "1e999" is too large/],
    ['1\n"2\n3\n', 3, /line 2: a quote is never closed/],
    ['a\n1\n2\n', 3, /2 numbers on lines 2 to 3 \(line 1, "a", is taken for a heading\).*length is 3/],
    ['', 1, /has 0 numbers/],
    ['[1,\n2,\nNaN]', 3, /not valid JSON at line 3/],
    ['[1,\n2,]', 2, /not valid JSON at line 2/],
    ['[1, null]', 2, /null at index 1/],
    ['[1, "2"]', 2, /"2" at index 1/],
    ['PK\x03\x04', 1, /zip archive/],
  ])('%j', (content, length, message) => expect(() => decode(content, length)).toThrow(message));

  test('a decimal comma cannot shift the chosen column', () => {
    expect(() => decode('a,b\n1,2\n1,5,7\n', 2, { column: 'b' })).toThrow(/line 3: 3 cells/);
  });
});

test.each(['f2', 'f4', 'f8', 'i2', 'i8'])('a NumPy matrix of %s is read row by row', (type) => {
  expect(decode(npy(type), 6)).toEqual([1, 2, -3, 4, 0, 6]);
});

test('NumPy booleans count as 0 and 1', () => {
  expect(decode(npy('bool'), 6)).toEqual([1, 1, 0, 1, 0, 1]);
});

test('a NumPy file that could be misread is refused', () => {
  expect(() => decode(npy('big-endian'), 6)).toThrow(/type ">f8"/);
  expect(() => decode(npy('complex'), 12)).toThrow(/type "<c8"/);
  expect(() => decode(npy('fortran'), 6)).toThrow(/Fortran order/);
  expect(() => decode(npy('f8').subarray(0, -8), 5)).toThrow(/cut short/);
});

test.each(VECTOR_FORMATS)('what get writes as %s, add reads back exactly', async (format) => {
  const value = fc.oneof(fc.double({ noNaN: true, noDefaultInfinity: true }), fc.nat(999)).map((x) => x + 0);
  await fc.assert(
    fc.asyncProperty(fc.array(value, { minLength: 1 }), async (values) => {
      expect(decode(await encode(values, format), values.length)).toEqual(values);
    }),
    { ...SEEDED, numRuns: 300 },
  );
  const long = Array.from({ length: 70_000 }, (_, index) => index / 4);
  expect(decode(await encode(long, format), long.length).join()).toBe(long.join());
});

describe('any input gives the right count of numbers or a clear refusal', () => {
  const check = (content, length, options) => {
    try {
      expect(decode(content, length, options)).toHaveLength(length);
    } catch (error) {
      if (!(error instanceof RdcdsError)) throw error;
      expect(error.code).toBe('INVALID_ARGUMENT');
      expect(error.message).toMatch(/^File\P{Cc}{10,500}$/u);
    }
  };
  const length = fc.integer({ min: 1, max: 6 });

  test('random bytes', () => fc.assert(fc.property(fc.uint8Array(), length, fc.constant({}), check), SEEDED));

  test('random pieces of the text formats', () => {
    const piece = fc.constantFrom(...'0159.,;|\t \n\r"\'-e[]{}a\x1b\ufeff', '234', 'NaN', '"values":');
    const text = fc.array(piece, { maxLength: 30, size: 'max' }).map((pieces) => pieces.join(''));
    const options = fc.record(
      {
        column: fc.constantFrom('1', '2', 'a', ''),
        skip: fc.nat(2),
        decimal: fc.constantFrom('point', 'comma'),
      },
      { requiredKeys: [] },
    );
    fc.assert(fc.property(text, length, fc.oneof(fc.constant({}), options), check), {
      ...SEEDED,
      numRuns: 10_000,
    });
  });

  test('damaged NumPy files', () => {
    const damage = fc.array(fc.tuple(fc.nat(175), fc.nat(255)), { maxLength: 3 });
    fc.assert(
      fc.property(damage, fc.oneof(fc.constant(176), fc.nat(176)), (edits, size) => {
        const bytes = npy('f8');
        for (const [at, byte] of edits) bytes[at] = byte;
        check(bytes.subarray(0, size), 6, {});
      }),
      SEEDED,
    );
  });

  test('input built to be slow or deep', () => {
    for (const unit of ['[', '"', ' ', '1', '1,', '1 ', '\n', '#']) check(unit.repeat(100_000), 3, {});
    check(`${'['.repeat(50_000)}1${']'.repeat(50_000)}`, 1, {});
  });
});
