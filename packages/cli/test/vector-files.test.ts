import { asContributed, roundingLoss } from '@rdcds/client/arrays';
import { RdcdsError } from '@rdcds/protocol';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { encodeVector, VECTOR_FILE_TYPES } from '../src/vectors/encode.js';
import { decode, fixture } from './vector-input.js';

const SEEDED = { seed: 20_240_607, numRuns: 2000 };
const VALUES = [1.5, -2.25, 3, 1000];

const npy = (name) => fixture(`${name}.npy`);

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
    ['UTF-16 with no byte-order mark', Buffer.from(lines, 'utf16le')],
    ['digits grouped in a code page', Buffer.from('1,5\n-2,25\n3\n1\xa0000\n', 'latin1')],
    ['a Ctrl-Z at the end', `${lines}\x1a`],
    ['spaces around quotes', '"Site" readings\n "1.5" , "-2.25" ,3, "1000" \n'],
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
  ])('%s', async (_, content) => expect(await decode(content, 4)).toEqual(VALUES));
});

test('--column, --skip and --decimal pick the numbers out of a larger table', async () => {
  const table = 'kWh\nsite,year,kWh\n"Oslo, N",2023,1.5\nBern,2024,-2\n';
  expect(await decode(table, 2, { column: 'kwh' })).toEqual([1.5, -2]);
  expect(await decode(table, 2, { column: '2' })).toEqual([2023, 2024]);
  expect(await decode('0\n5\n6\n', 2, { skip: 1 })).toEqual([5, 6]);
  expect(await decode('1,234\n5\n', 2, { decimal: 'point' })).toEqual([1234, 5]);
  expect(await decode('1,234\n5\n', 2, { decimal: 'comma' })).toEqual([1.234, 5]);
});

test.each(['utf8', 'latin1', 'utf16le'])('a heading with accents is found in %s', async (encoding) => {
  const table = Buffer.from('Jahr;Größe\n2023;1,5\n2024;2\n', encoding);
  expect(await decode(table, 2, { column: 'Größe' })).toEqual([1.5, 2]);
});

test('UTF-8 that first shows far down is still read as UTF-8', async () => {
  expect((await decode(`${'7\n'.repeat(50_000)}−1\n`, 50_001)).at(-1)).toBe(-1);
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
    ['{"0": 1.5}', 1, /must be a JSON array/],
    ['{"values": [1], "values": [2]}', 2, /"values" twice/],
    ['[1] [2]', 2, /not valid JSON at line 1/],
    ['[1, 2', 2, /ends too soon/],
    ['PK\x03\x04', 1, /zip archive/],
    [Buffer.from([0x1f, 0x8b, 8, 0]), 1, /gzip/],
  ])('%j', (content, length, message) => expect(decode(content, length)).rejects.toThrow(message));

  test('a decimal comma cannot shift the chosen column', async () => {
    await expect(decode('a,b\n1,2\n1,5,7\n', 2, { column: 'b' })).rejects.toThrow(/line 3: 3 cells/);
  });
});

test.each(['f2', 'f4', 'f8', 'i2', 'i8'])('a NumPy matrix of %s is read row by row', async (type) => {
  expect(await decode(npy(type), 6)).toEqual([1, 2, -3, 4, 0, 6]);
});

test.each(['fortran.npy', 'big-endian.npy', 'one.npz', 'compressed.npz'])(
  '%s is read in row order',
  async (name) => {
    expect(await decode(fixture(name), 6)).toEqual([1, 2, -3, 4, 0, 6]);
  },
);

test('an array of many axes in Fortran order is read in row order', async () => {
  // Saved from numpy.arange(24).reshape(2, 3, 1, 4).
  expect(await decode(npy('fortran-3d'), 24)).toEqual([...Array(24).keys()]);
});

test('a changed number in an .npz is caught by its checksum', async () => {
  const archive = fixture('one.npz');
  archive[archive.indexOf('PK\x01\x02') - 2] ^= 1;
  await expect(decode(archive, 6)).rejects.toThrow(/damaged/);
});

test('JSON is taken exactly when JSON.parse takes it', async () => {
  const token = fc.constantFrom(
    ...'[]{},: ',
    '1',
    '-0.5',
    '01',
    '1.',
    'null',
    '"a"',
    '"\\""',
    '"\\x"',
    '"a":',
  );
  const extra = fc.oneof(
    fc.json(),
    fc.array(token, { maxLength: 6 }).map((tokens) => tokens.join('')),
  );
  await fc.assert(
    fc.asyncProperty(extra, async (other) => {
      const text = `{"other":${other},"values":[1,[2]]}`;
      const expected = await (async () => JSON.parse(text).values.flat())().catch(() => 'refused');
      expect(await decode(text, 2).catch(() => 'refused')).toEqual(expected);
    }),
    SEEDED,
  );
});

describe('rounding', () => {
  const values = Float64Array.of(0.4, 0.25, -0.3);

  test('values that vanish or change much get a warning that names --scale', () => {
    expect(roundingLoss(values, 1).problem).toMatch(/3 of 3 nonzero values into 0.*--scale/);
    expect(roundingLoss(Float64Array.of(1.5, 0.6), 1).problem).toMatch(/by 43%.*--scale/);
  });

  test('fine steps and true zeros get none', () => {
    expect(roundingLoss(values, 64).problem).toBeUndefined();
    expect(roundingLoss(Float64Array.of(0, 0, 0), 1).problem).toBeUndefined();
  });

  test('a dry run rounds and refuses as a contribution does', () => {
    const format = { length: 3, limit: 1, scale: 2, maxContributions: 10 };
    expect([...asContributed(values, format)]).toEqual([0.5, 0.5, -0.5]);
    expect(() => asContributed(Float64Array.of(0, 2, 0), format)).toThrow(/index 1 .* beyond the limit/);
  });
});

test('NumPy booleans count as 0 and 1', async () => {
  expect(await decode(npy('bool'), 6)).toEqual([1, 1, 0, 1, 0, 1]);
});

test('a NumPy file that could be misread is refused', async () => {
  await expect(decode(npy('complex'), 12)).rejects.toThrow(/type "<c8"/);
  await expect(decode(Buffer.concat([npy('f8'), npy('f8')]), 6)).rejects.toThrow(/more than one array/);
  await expect(decode(fixture('two.npz'), 6)).rejects.toThrow(/more than one array/);
  await expect(decode(npy('f8'), 6, { column: '1' })).rejects.toThrow(/--column is for tables/);
  await expect(decode(npy('f8').subarray(0, -8), 6)).rejects.toThrow(/cut short/);
});

test.each(VECTOR_FILE_TYPES)('what get writes as %s, add reads back exactly', async (format) => {
  const value = fc.oneof(fc.double({ noNaN: true, noDefaultInfinity: true }), fc.nat(999)).map((x) => x + 0);
  await fc.assert(
    fc.asyncProperty(fc.array(value, { minLength: 1 }), async (values) => {
      expect(await decode(await encode(values, format), values.length)).toEqual(values);
    }),
    { ...SEEDED, numRuns: 300 },
  );
  const long = Array.from({ length: 70_000 }, (_, index) => index / 4);
  expect((await decode(await encode(long, format), long.length)).join()).toBe(long.join());
});

describe('any input gives the right count of numbers or a clear refusal', () => {
  const check = async (content, length, options) => {
    try {
      expect(await decode(content, length, options)).toHaveLength(length);
    } catch (error) {
      if (!(error instanceof RdcdsError)) throw error;
      expect(error.code).toBe('INVALID_ARGUMENT');
      expect(error.message).toMatch(/^File\P{Cc}{10,500}$/u);
    }
  };
  const length = fc.integer({ min: 1, max: 6 });

  test('random bytes', () =>
    fc.assert(fc.asyncProperty(fc.uint8Array(), length, fc.constant({}), check), SEEDED));

  test('random pieces of the text formats', async () => {
    const piece = fc.constantFrom(...'0159.,;|\t \n\r"\'-e[]{}a\x1b\ufeff', '234', 'NaN', '"values":');
    const text = fc.array(piece, { maxLength: 30, size: 'max' }).map((pieces) => pieces.join(''));
    const options = fc.record(
      {
        column: fc.constantFrom('1', '2', 'a', ''),
        skip: fc.nat(2),
        skipLast: fc.nat(1),
        separator: fc.constantFrom('comma', 'space', 'none'),
        decimal: fc.constantFrom('point', 'comma'),
      },
      { requiredKeys: [] },
    );
    await fc.assert(fc.asyncProperty(text, length, fc.oneof(fc.constant({}), options), check), {
      ...SEEDED,
      numRuns: 10_000,
    });
  });

  test.each(['f8.npy', 'one.npz', 'compressed.npz'])('a damaged %s', async (name) => {
    const { length } = fixture(name);
    const damage = fc.array(fc.tuple(fc.nat(length - 1), fc.nat(255)), { maxLength: 3 });
    await fc.assert(
      fc.asyncProperty(damage, fc.oneof(fc.constant(length), fc.nat(length)), (edits, size) => {
        const bytes = fixture(name);
        for (const [at, byte] of edits) bytes[at] = byte;
        return check(bytes.subarray(0, size), 6, {});
      }),
      SEEDED,
    );
  });

  test('input built to be slow or deep', async () => {
    for (const unit of ['[', '"', ' ', '1', '1,', '1 ', '\n', '#']) await check(unit.repeat(100_000), 3, {});
    await check(`${'['.repeat(50_000)}1${']'.repeat(50_000)}`, 1, {});
  });
});
