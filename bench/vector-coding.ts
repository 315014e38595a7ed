// What a contributor spends on a million values before anything is sent: packing, noise and coding.
import { fileURLToPath } from 'node:url';
import { Codec, chooseField, createShape, packVector } from '../packages/coding/src/index.js';
import { alternate, printSpreads, type Spread, secondsPerCall } from './coding-samples.js';

const SHAPE = createShape({ nodes: 7, readThreshold: 5, storageFactor: 6, constrained: 2 });
const LENGTH = 1_000_000;

type Case = `${'p31' | 'p61'}${'' | 'FreshBuffers'}`;

/**
 * Milliseconds per contribution at the default shape's full secrecy. Shares go into reused buffers, or
 * into fresh ones, which adds the time that the system takes to map them.
 */
export function measureVectorCoding(): Record<Case, Spread> {
  const values = Float64Array.from({ length: LENGTH }, () => 2 * Math.random() - 1);
  const pool = Array.from({ length: SHAPE.nodes }, () => new Uint8Array(8 * LENGTH));
  let next = 0;
  const reuse = (): Uint8Array => pool[next++ % pool.length] as Uint8Array;

  const samplers = [2 ** 16, 2 ** 32].flatMap((scale) => {
    const format = { length: LENGTH, limit: 1, scale, maxContributions: 10_000 };
    const field = chooseField(format);
    const codec = new Codec(SHAPE, field);
    const timeMs = (allocate?: () => Uint8Array): number =>
      1000 *
      secondsPerCall(() => codec.encode(packVector(field, format, values), new Set(), SHAPE.slack, allocate));
    return [
      [field, () => timeMs(reuse)],
      [`${field}FreshBuffers`, () => timeMs()],
    ];
  });
  return alternate<Case>(Object.fromEntries(samplers));
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  printSpreads('Packing and coding a million values, ms', measureVectorCoding());
}
