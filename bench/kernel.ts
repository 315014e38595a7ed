// The GF(2^8) kernel beside the plain one and Intel's ISA-L, and the codec around it. One core.
import { randomBytes, randomFillSync } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FIELDS } from '../packages/coding/src/field/field.js';
import {
  addBytes,
  Codec,
  countColumns,
  createShape,
  LANE_BYTES,
  planRead,
} from '../packages/coding/src/index.js';
import { type Kernel, RESERVED_BYTES } from '../packages/coding/src/kernel/kernel.js';
import { plainKernel } from '../packages/coding/src/kernel/plain.js';
import { simdKernel } from '../packages/coding/src/kernel/simd.js';
import { Cauchy } from '../packages/coding/src/scheme/cauchy.js';
import { range } from '../packages/coding/src/scheme/nodes.js';
import { alternate, printSpreads, type Spread, secondsPerCall } from './coding-samples.js';
import { buildIsal } from './isal/driver.js';

const SHAPE = createShape({ nodes: 7, readThreshold: 5, storageFactor: 6, constrained: 2 });
const [OUTPUTS, INPUTS] = [7, 8];
/** The length of a row in one of the codec's batches. */
const RUN_LANES = 150;
const RUN_BYTES = RUN_LANES * LANE_BYTES;
const SEGMENT_STRIPES = 227;

export interface KernelMeasurements {
  /** GB/s of input through the default shape's 7×8 matrix. */
  matrix: { simd: Spread; plain: Spread; isal?: Spread };
  whyNoIsal?: string;
  /** GB/s of message, in segments of 1 MiB, with all copying and noise. */
  segment: Record<Operation, Spread>;
  /** Microseconds per call on one stripe. */
  stripe: Record<Operation, Spread>;
}

type Operation = keyof ReturnType<typeof operations>;

export function measureKernel(): KernelMeasurements {
  return {
    ...measureMatrix(),
    segment: measureCodec(
      SEGMENT_STRIPES,
      (seconds) => (SEGMENT_STRIPES * SHAPE.stripeBytes) / seconds / 1e9,
    ),
    stripe: measureCodec(1, (seconds) => seconds * 1e6),
  };
}

function measureMatrix(): Pick<KernelMeasurements, 'matrix' | 'whyNoIsal'> {
  const rate = (seconds: number): number => (INPUTS * RUN_BYTES) / seconds / 1e9;
  const [simd, plain] = [matrixRun(simdKernel), matrixRun(plainKernel)];
  const ours = { simd: () => rate(secondsPerCall(simd)), plain: () => rate(secondsPerCall(plain)) };
  const directory = mkdtempSync(join(tmpdir(), 'rdcds-isal-'));
  try {
    const isal = buildIsal(directory);
    if (typeof isal === 'string') return { matrix: alternate(ours), whyNoIsal: isal };
    return { matrix: alternate({ ...ours, isal: () => rate(isal(OUTPUTS, INPUTS, RUN_BYTES)) }) };
  } finally {
    rmSync(directory, { recursive: true });
  }
}

function matrixRun(kernel: Kernel): () => void {
  const matrix = new Cauchy(SHAPE, FIELDS.gf256).encoder(INPUTS, range(0, OUTPUTS), []);
  const multiply = kernel.compile(FIELDS.gf256, matrix);
  const addresses = Int32Array.from(range(0, INPUTS + OUTPUTS), (run) => RESERVED_BYTES + run * RUN_BYTES);
  randomFillSync(kernel.reserve(RESERVED_BYTES + addresses.length * RUN_BYTES));
  return () => multiply(addresses, RUN_LANES);
}

function measureCodec(stripes: number, unit: (seconds: number) => number): Record<Operation, Spread> {
  const samplers = Object.entries(operations(stripes)).map(([name, work]) => [
    name,
    () => unit(secondsPerCall(work)),
  ]);
  return alternate<Operation>(Object.fromEntries(samplers));
}

function operations(
  stripes: number,
): Record<'encodeSecrecy2' | 'encodeSecrecy0' | 'decode' | 'decodeTwoDown' | 'add', () => unknown> {
  const codec = new Codec(SHAPE, 'gf256');
  const message = randomBytes(stripes * SHAPE.stripeBytes);
  const output = new Uint8Array(message.length);
  const pool = range(0, SHAPE.nodes).map(() => new Uint8Array(message.length));
  const none = new Set<number>();
  let next = 0;
  const allocate = (): Uint8Array => pool[next++ % pool.length] as Uint8Array;
  // Any bytes decode in the same time, so the shares are random.
  const decoding = (dropouts: Set<number>): (() => unknown) => {
    const shares = planRead(SHAPE, dropouts).columns.map((runs) =>
      randomBytes(countColumns(runs) * stripes * LANE_BYTES),
    );
    return () => codec.decode(shares, dropouts, stripes, output);
  };
  return {
    encodeSecrecy2: () => codec.encode(message, none, 2, allocate),
    encodeSecrecy0: () => codec.encode(message, none, 0, allocate),
    decode: decoding(none),
    decodeTwoDown: decoding(new Set([2, 3])),
    add: () => addBytes('gf256', output, message),
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const { matrix, whyNoIsal, segment, stripe } = measureKernel();
  printSpreads('7×8 matrix, GB/s of input', matrix);
  console.log(`  ${(matrix.simd.median / matrix.plain.median).toFixed(0)}× plain`);
  console.log(
    matrix.isal
      ? `  ${(matrix.simd.median / matrix.isal.median).toFixed(2)}× ISA-L`
      : `  No ISA-L: ${whyNoIsal}`,
  );
  printSpreads('1 MiB segments, GB/s of message', segment);
  printSpreads('One stripe, µs per call', stripe);
}
