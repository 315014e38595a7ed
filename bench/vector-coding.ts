// What a contributor spends on a million values before anything is sent: packing, noise and coding.
import { fileURLToPath } from 'node:url';
import { Codec, chooseField, createShape, packVector } from '../packages/coding/src/index.js';
import { alternate, printSpreads, type Spread, secondsPerCall } from './coding-samples.js';

const SHAPE = createShape({ nodes: 7, readThreshold: 5, storageFactor: 6, constrained: 2 });
const LENGTH = 1_000_000;

/** Milliseconds per contribution, at the default shape's full secrecy, into fresh buffers. */
export function measureVectorCoding(): Record<'p31' | 'p61', Spread> {
  const values = Float64Array.from({ length: LENGTH }, () => 2 * Math.random() - 1);
  const samplers = [2 ** 16, 2 ** 32].map((scale) => {
    const format = { length: LENGTH, limit: 1, scale, maxContributions: 10_000 };
    const field = chooseField(format);
    const codec = new Codec(SHAPE, field);
    const contribute = (): unknown => codec.encode(packVector(field, format, values), new Set(), SHAPE.slack);
    return [field, () => 1000 * secondsPerCall(contribute)];
  });
  return alternate<'p31' | 'p61'>(Object.fromEntries(samplers));
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  printSpreads('Packing and coding a million values, ms', measureVectorCoding());
}
