import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ALGORITHMS, type Algorithm, isChecksumOfNothing, joinChecksums } from '../src/payload/checksums.js';
import { unframe } from '../src/payload/chunks.js';

async function checksum(algorithm: Algorithm, bytes: Uint8Array): Promise<string> {
  const hasher = await algorithm.start();
  hasher.update(bytes);
  return hasher.digest().toString('base64');
}

async function* inPieces(bytes: Buffer, size: number) {
  for (let start = 0; start < bytes.length; start += size) yield bytes.subarray(start, start + size);
}

function frame(chunks: Uint8Array[]): Buffer {
  const framed = chunks.flatMap((chunk) => [`${chunk.length.toString(16)}\r\n`, chunk, '\r\n']);
  return Buffer.concat([...framed, '0\r\n'].map((piece) => Buffer.from(piece)));
}

const chunkLists = fc.array(fc.uint8Array({ minLength: 1, maxLength: 40 }), { maxLength: 5 });

test.each(ALGORITHMS.filter(({ polynomial }) => polynomial))(
  'the $name of parts, joined, is that of their bytes',
  (algorithm) =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.uint8Array({ maxLength: 3000, size: 'max' }), { maxLength: 4 }),
        async (parts) => {
          const sums = await Promise.all(
            parts.map(async (part) => ({ value: await checksum(algorithm, part), size: part.length })),
          );
          const { value } = await joinChecksums(algorithm, 'FULL_OBJECT', sums);
          expect(value).toBe(await checksum(algorithm, Buffer.concat(parts)));
        },
      ),
      { numRuns: 30 },
    ),
);

test.each(ALGORITHMS)('the $name of no bytes is recognised', async (algorithm) => {
  const sums = await Promise.all([[], [0]].map((bytes) => checksum(algorithm, Uint8Array.from(bytes))));
  expect(sums.map((sum) => isChecksumOfNothing(algorithm.header, sum))).toEqual([true, false]);
});

test('chunks give their data and trailers, wherever the network splits them', () =>
  fc.assert(
    // The second ending is that of MinIO's client.
    fc.asyncProperty(
      chunkLists,
      fc.integer({ min: 1, max: 50 }),
      fc.constantFrom('\r\n\r\n', '\n\r\n\r\n'),
      async (chunks, size, ending) => {
        const trailers = new Map();
        const body = Buffer.concat([frame(chunks), Buffer.from(`Sum: a=${ending}`)]);
        const data = await buffer(unframe(inPieces(body, size), { chain: undefined, trailers }));
        expect([data, [...trailers]]).toEqual([Buffer.concat(chunks), [['sum', 'a=']]]);
      },
    ),
  ));

test('chunks that end anywhere before the last one fail', () =>
  fc.assert(
    fc.asyncProperty(chunkLists, fc.nat(), async (chunks, cut) => {
      const body = frame(chunks);
      const short = body.subarray(0, cut % (body.length - 2));
      const reading = buffer(unframe(inPieces(short, 7), { chain: undefined, trailers: undefined }));
      await expect(reading).rejects.toMatchObject({ status: 400 });
    }),
  ));

test.each([
  ['size', '', '1'],
  ['trailer', '0\r\n', '\r\n'],
])('an endless %s is refused', async (_, start, filler) => {
  async function* endless() {
    yield Buffer.from(start);
    for (;;) yield Buffer.from(filler);
  }
  await expect(buffer(unframe(endless(), { chain: undefined, trailers: new Map() }))).rejects.toMatchObject({
    status: 400,
  });
});
