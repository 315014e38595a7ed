import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { Codec, CodingError, LANE_BYTES } from '../src/index.js';
import { range } from '../src/scheme/nodes.js';
import { Cluster, FIELD_NAMES, NONE, PAPER, randomElements, sameBytes, shapeOf } from './cluster.js';

const joined = (shares) => Buffer.concat(shares);

test.each(FIELD_NAMES)('both kernels store and read the same bytes in %s, over several batches', (field) => {
  const message = randomElements(field, 35 * PAPER.stripeBytes, 1);
  const [simd, plain] = ['simd', 'plain'].map((kernel) => {
    const cluster = new Cluster(PAPER, field, 35, { kernel });
    cluster.update(message, NONE, 2);
    expect(sameBytes(cluster.read(new Set([2, 3])), message)).toBe(true);
    return joined(cluster.shares);
  });
  expect(sameBytes(simd, plain)).toBe(true);
});

test('without WebAssembly the codec falls back to the plain kernel', () => {
  const contents = `
    import { addBytes, Codec, createShape } from '../src/index.js';
    const codec = new Codec(createShape({ nodes: 7, readThreshold: 5, storageFactor: 6, constrained: 2 }), 'gf256');
    const sum = Buffer.alloc(4608);
    addBytes('gf256', sum, codec.decode(codec.encode(Buffer.from('kept'), new Set(), 0), new Set(), 1));
    console.log(typeof WebAssembly, sum.toString('utf8', 0, 4));`;
  const resolveDir = fileURLToPath(new URL('.', import.meta.url));
  const [bundle] = buildSync({
    stdin: { contents, resolveDir },
    bundle: true,
    write: false,
    platform: 'node',
  }).outputFiles;
  const output = execFileSync(process.execPath, ['--jitless'], {
    input: bundle.text,
    encoding: 'utf8',
    stdio: 'pipe',
  });
  expect(output).toBe('undefined kept\n');
});

test('a short message is padded with zeros, not with what the last call left behind', () => {
  for (const length of [0, 1, 4607, 4609, 100 * 4608 + 1]) {
    const cluster = new Cluster(PAPER, 'gf256', Math.ceil(length / 4608));
    cluster.codec.encode(randomElements('gf256', 200 * 4608, 1), NONE, 2);
    const message = randomElements('gf256', length, 2);
    cluster.update(message, NONE, 2);
    expect(sameBytes(cluster.read(NONE), Buffer.concat([message], cluster.stripes * 4608))).toBe(true);
  }
});

test('dirty, unaligned and oversized buffers give the same bytes, and their spare ends stay as they were', () => {
  const codec = new Codec(PAPER, 'p61');
  const dirty = (bytes) => new Uint8Array(bytes + 4).fill(0xff).subarray(1);
  const message = randomElements('p61', 3 * 4608, 1);
  const shares = codec.encode(message, NONE, 0, dirty);
  expect(sameBytes(joined(shares), joined(codec.encode(message, NONE, 0)))).toBe(true);

  const output = dirty(message.length);
  expect(codec.decode(shares, NONE, 3, output)).toBe(output);
  expect(sameBytes(output, joined([message, Buffer.alloc(3, 0xff)]))).toBe(true);
});

test('by default no two lanes of coded zeros are alike, within a call or across calls', () => {
  const codec = new Codec(PAPER, 'gf256');
  const coded = joined(
    [1, 1, 70, 1, 1, 1, 1, 1, 1].flatMap((stripes) => codec.encode(new Uint8Array(stripes * 4608), NONE, 2)),
  );
  const lanes = range(0, coded.length / LANE_BYTES).map((i) =>
    coded.toString('hex', i * LANE_BYTES, (i + 1) * LANE_BYTES),
  );
  expect(new Set(lanes).size).toBe(78 * 132);
});

test.each([
  ['32 nodes', [32, 30, 28, 32], 'gf256'],
  ['32 nodes', [32, 30, 31, 26], 'p61'],
  ['a 14 MB stripe', [13, 12, 4, 1], 'gf256'],
  ['all 256 field elements', [7, 5, 247, 2], 'gf256'],
])('a shape with %s, %j, stores and reads in %s', (_, parameters, field) => {
  const shape = shapeOf(...parameters);
  const cluster = new Cluster(shape, field, 1);
  const message = randomElements(field, shape.stripeBytes, 1);
  cluster.update(message, new Set([shape.nodes - 1]), 1);
  expect(sameBytes(cluster.read(new Set(range(1, shape.nodes - shape.readThreshold))), message)).toBe(true);
});

const bytes = new Codec(PAPER, 'gf256');
const primes = new Codec(PAPER, 'p31');
const shares = bytes.encode(new Uint8Array(1), NONE, 0);

test.each([
  ['a shape from createShape', () => new Codec({ nodes: 7 }, 'gf256')],
  ["the field must be 'gf256', 'p31' or 'p61'", () => new Codec(PAPER, 'constructor')],
  ["the kernel must be 'simd' or 'plain'", () => new Codec(PAPER, 'gf256', { kernel: 'fast' })],
  ['the message must be a Uint8Array, got a string', () => bytes.encode('text', NONE, 0)],
  ['the message must hold whole 4-byte elements', () => primes.encode(Buffer.alloc(4, 0xff), NONE, 0)],
  [
    'buffer must hold 768 bytes, got 1',
    () => bytes.encode(new Uint8Array(1), NONE, 0, () => new Uint8Array(1)),
  ],
  ['shares[3] must be a Uint8Array, got undefined', () => bytes.decode(shares.with(3, undefined), NONE, 1)],
  ['shares[0] must be 1536 bytes long, got 768', () => bytes.decode(shares, NONE, 2)],
  [
    'shares[0] must hold whole 4-byte elements',
    () => primes.decode(shares.with(0, Buffer.alloc(768, 0xff)), NONE, 1),
  ],
  ['the output must hold 4608 bytes, got 9', () => bytes.decode(shares, NONE, 1, new Uint8Array(9))],
  ['stripes must be a whole number', () => bytes.decode(shares, NONE, 0.5)],
  ['there are 7 nodes, got 8 shares', () => bytes.decode([...shares, shares[0]], NONE, 1)],
  ['whole shares of 5 other nodes are needed, got 4', () => bytes.rebuild(shares.slice(0, 5), 0, 1)],
  ['shares[2] must be 3072 bytes long, got 1024', () => bytes.crossCheck(shares, 1)],
])('is refused: %s', (message, attempt) => {
  expect(attempt).toThrow(CodingError);
  expect(attempt).toThrow(message);
});
