// The GF(2^8) kernel beside the plain one and Intel's ISA-L, and the codec around it. One core.
import { randomBytes, randomFillSync } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { FIELDS } from '../../packages/coding/src/field/field.js';
import {
  addBytes,
  Codec,
  countColumns,
  createShape,
  LANE_BYTES,
  planRead,
} from '../../packages/coding/src/index.js';
import { type Kernel, RESERVED_BYTES } from '../../packages/coding/src/kernel/kernel.js';
import { plainKernel } from '../../packages/coding/src/kernel/plain.js';
import { simdKernel } from '../../packages/coding/src/kernel/simd.js';
import { Cauchy } from '../../packages/coding/src/scheme/cauchy.js';
import { range } from '../../packages/coding/src/scheme/nodes.js';
import { printFigure, printFigures, printHeading } from '../measure/report.js';
import { alternate, type Spread, secondsPerCall } from '../measure/samples.js';
import { buildIsal } from './isal/driver.js';

const SHAPE = createShape({ nodes: 7, readThreshold: 5, storageFactor: 6, constrained: 2 });
const [OUTPUTS, INPUTS] = [7, 8];
/** The length of a row in one of the codec's batches. */
const RUN_LANES = 150;
const RUN_BYTES = RUN_LANES * LANE_BYTES;
const SEGMENT_STRIPES = 228;
const ROUNDS = 9;

type Operation = keyof ReturnType<typeof operations>;

export async function benchKernel(): Promise<void> {
  printHeading("The default shape's 7×8 matrix on one core, GB/s of input");
  const { simd, plain } = await alternate(ROUNDS, { simd: sampler(simdKernel), plain: sampler(plainKernel) });
  printFigure('WebAssembly SIMD', simd);
  printFigure('plain JavaScript', plain);
  printFigure('ratio', simd.median / plain.median);
  printHeading('The codec on 1 MiB segments, with all copying and noise, GB/s of message');
  printFigures(await measureCodec(SEGMENT_STRIPES, (s) => (SEGMENT_STRIPES * SHAPE.stripeBytes) / s / 1e9));
  printHeading('The codec on one stripe, µs');
  printFigures(await measureCodec(1, (seconds) => seconds * 1e6));
}

/** GB/s of input. */
export async function measureBesideIsal(): Promise<Record<'ours' | 'isal', Spread>> {
  const directory = mkdtempSync(join(tmpdir(), 'rdcds-isal-'));
  try {
    const isal = buildIsal(directory);
    return await alternate(ROUNDS, {
      ours: sampler(simdKernel),
      isal: () => rateOf(isal(OUTPUTS, INPUTS, RUN_BYTES)),
    });
  } finally {
    rmSync(directory, { recursive: true });
  }
}

function rateOf(seconds: number): number {
  return (INPUTS * RUN_BYTES) / seconds / 1e9;
}

function sampler(kernel: Kernel): () => number {
  const run = matrixRun(kernel);
  return () => rateOf(secondsPerCall(run));
}

function matrixRun(kernel: Kernel): () => void {
  const matrix = new Cauchy(SHAPE, FIELDS.gf256).encoder(INPUTS, range(0, OUTPUTS), []);
  const multiply = kernel.compile(FIELDS.gf256, matrix);
  const addresses = Int32Array.from(range(0, INPUTS + OUTPUTS), (run) => RESERVED_BYTES + run * RUN_BYTES);
  randomFillSync(kernel.reserve(RESERVED_BYTES + addresses.length * RUN_BYTES));
  return () => multiply(addresses, RUN_LANES);
}

function measureCodec(
  stripes: number,
  unit: (seconds: number) => number,
): Promise<Record<Operation, Spread>> {
  const samplers = Object.entries(operations(stripes)).map(([name, work]) => [
    name,
    () => unit(secondsPerCall(work)),
  ]);
  return alternate<Operation>(ROUNDS, Object.fromEntries(samplers));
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
