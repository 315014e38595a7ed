import { execFileSync } from 'node:child_process';
import { constants, deflateRawSync } from 'node:zlib';
import { MIB } from '@rdcds/protocol';
import { describe, expect, test } from 'vitest';
import { decodeVector } from '../src/vectors/decode.js';
import { decode, fixture, inputOf } from './vector-input.js';

function* endless(start, unit) {
  yield start;
  for (const chunk = unit.repeat(Math.ceil(65_536 / unit.length)); ; ) yield chunk;
}

/** The header of a NumPy file of 64-bit floats, for an array of another shape. */
const npyHeader = (shape) =>
  Buffer.from(
    fixture('f8.npy')
      .toString('latin1', 0, 128)
      .replace(/\(2, 3\), \} {12}/, `${shape}, }`.padEnd(21)),
    'latin1',
  );

describe('input that cannot fit is refused before much of it is drawn', () => {
  test.each([
    ['lines', '', '0.5\n', {}, /more than 3 numbers/],
    ['one row', '', '0.5,', {}, /more than 3 numbers/],
    ['one row with spaces', '', '0.5 ', {}, /more than 3 numbers/],
    ['a column', 'a,b\n', '"x",0.5\n', { column: 'b' }, /more than 3 numbers/],
    ['one cell', '', '1', {}, /is not a number/],
    ['an open quote', '1\n"', '2\n', {}, /line 2: .* is not a number/],
    ['JSON', '[', '0.5,', {}, /more than 3 numbers/],
    ['one JSON number', '[', '1', {}, /not valid JSON/],
    ['words', '', 'words\n', {}, /as far as it was read, has 0 numbers/],
    ['zero bytes', '', '\0', {}, /neither a NumPy file nor text/],
    ['NumPy', npyHeader('(131072000,)'), '\0', {}, /has 131072000 numbers/],
  ])('%s', async (_, start, unit, options, message) => {
    const input = inputOf(endless(start, unit));
    await expect(decodeVector(input, 3, options)).rejects.toThrow(message);
    expect(input.drawnBytes).toBeLessThan(2 * MIB);
    expect(input.isClosed).toBe(true);
  });

  test('a file of 1,000 MiB, by its size', async () => {
    const input = inputOf(endless('', '\n'), 1000 * MIB);
    await expect(decodeVector(input, 3)).rejects.toThrow(
      /over 128 MiB, the limit on text for a vector of 3 numbers/,
    );
    expect(input.drawnBytes).toBeLessThan(MIB);
  });

  test.each([
    ['(131072000,)', /has 131072000 numbers/],
    ['(3,)', /damaged/],
  ])('a zip bomb that claims the shape %s', async (shape, message) => {
    // After a full flush a block stands alone, so copies of it make a gigabyte.
    const flushed = (bytes) => deflateRawSync(bytes, { finishFlush: constants.Z_FULL_FLUSH });
    const packed = Buffer.concat([
      flushed(npyHeader(shape)),
      ...Array(60).fill(flushed(Buffer.alloc(16 * MIB))),
    ]);
    const archive = fixture('compressed.npz');
    const start = 30 + archive.readUint16LE(26) + archive.readUint16LE(28);
    const directory = archive.subarray(archive.indexOf('PK\x01\x02'));
    directory.writeUint32LE(packed.length, 20);
    directory.writeUint32LE(start + packed.length, directory.length - 6);
    const before = process.resourceUsage().maxRSS;
    await expect(decode(Buffer.concat([archive.subarray(0, start), packed, directory]), 3)).rejects.toThrow(
      message,
    );
    expect(process.resourceUsage().maxRSS - before).toBeLessThan(100_000);
  });
});

describe('a long valid file is read in a heap far smaller than its text', () => {
  test.each([
    ['10 million lines', '', '0.5\n', '', 10_000_000, {}],
    [
      'a quoted CSV of a million rows',
      '"site","kWh","note"\n',
      '"Oslo, N","0.5","read on site, not estimated"\n',
      '',
      1_000_000,
      { column: 'kWh' },
    ],
    ['one row', '', '0.5,', '\n', 5_000_000, {}],
    ['JSON', '[', '[0.5],', '[]]', 5_000_000, {}],
  ])('%s', (_, start, unit, end, length, options) => {
    const script = `
      import { decodeVector } from ${JSON.stringify(new URL('../src/vectors/decode.ts', import.meta.url))};
      const [start, unit, end, length, options] = JSON.parse(process.argv[1]);
      async function* chunks() {
        yield Buffer.from(start);
        for (let done = 0; done < length; done += 10000) yield Buffer.from(unit.repeat(10000));
        yield Buffer.from(end);
      }
      const { values } = await decodeVector({ name: 'File', chunks }, length, options);
      console.log(values.reduce((sum, value) => sum + value));`;
    const flags = ['--max-old-space-size=32', '--import', 'tsx', '--input-type=module', '--eval', script];
    const printed = execFileSync(process.execPath, [
      ...flags,
      JSON.stringify([start, unit, end, length, options]),
    ]);
    expect(Number(printed)).toBe(length / 2);
  });
});

describe('where the input is cut makes no difference', () => {
  const values = Array.from({ length: 30_000 }, (_, index) => -1000.5 - index);
  const typeset = (value) => `−${Math.floor(-value / 1000)}\u202f${`${-value}`.slice(-5).replace('.', ',')}`;
  const table = `Größe;note\r\n${values.map((value) => `"${typeset(value)}";"a\r\n""b"";"`).join('\r\n')}\r\n`;
  test.each([
    ['UTF-8', Buffer.from(table), { column: 'größe' }],
    ['UTF-16', Buffer.from(`\ufeff${table}`, 'utf16le'), { column: '1' }],
    ['a footer', Buffer.from(`${table}Total;9\r\n\r\n`), { column: '1', skipLast: 1 }],
    ['JSON', Buffer.from(JSON.stringify({ note: '\u0001"é'.repeat(50_000), values })), {}],
    [
      'one row under a long header',
      Buffer.from(`${values.map((_, index) => `weight${index}`)}\n${values}`),
      {},
    ],
    ['one quoted row', Buffer.from(`${values.map((value) => `"${`${value}`.replace('.', ',')}"`)}`), {}],
    ['NumPy', Buffer.concat([npyHeader('(30000,)'), Buffer.from(Float64Array.from(values).buffer)]), {}],
  ])('%s', async (_, bytes, options) => {
    for (const size of [997, bytes.length]) {
      const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
        bytes.subarray(index * size, (index + 1) * size),
      );
      expect((await decodeVector(inputOf(chunks), values.length, options)).values.join()).toBe(values.join());
    }
  });
});

test('UTF-16 needs no byte-order mark, however short the text', async () => {
  const text = Buffer.from('é\n-3\n40\n', 'utf16le');
  expect(await decode(text, 2)).toEqual([-3, 40]);
  expect(await decode(text.swap16(), 2)).toEqual([-3, 40]);
});

test('UTF-8 is recognised where the first 64 KiB end inside a character', async () => {
  const values = await decode(`kWh\n${'1\n'.repeat(32_765)}−2\n`, 32_766);
  expect(values.at(-1)).toBe(-2);
});

test('a number after the end of the JSON is refused as bad input', async () => {
  await expect(decode('[1,2] 3', 2)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
});
