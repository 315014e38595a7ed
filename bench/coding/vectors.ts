// What a contributor spends on a million values before anything is sent: packing, noise and coding.
import { Codec, chooseField, createShape, packVector } from '../../packages/coding/src/index.js';
import { printFigure, printHeading } from '../measure/report.js';
import { alternate, secondsPerCall } from '../measure/samples.js';

const SHAPE = createShape({ nodes: 7, readThreshold: 5, storageFactor: 6, constrained: 2 });
const LENGTH = 1_000_000;

/** The packed values and the shares go into reused buffers, as in the SDK. */
export async function benchVectorCoding(): Promise<void> {
  const values = Float64Array.from({ length: LENGTH }, () => 2 * Math.random() - 1);
  const pool = Array.from({ length: SHAPE.nodes }, () => new Uint8Array(8 * LENGTH));
  const packed = new Uint8Array(8 * LENGTH);
  let next = 0;
  const reuse = (): Uint8Array => pool[next++ % pool.length] as Uint8Array;

  const samplers = [2 ** 16, 2 ** 32].map((scale) => {
    const format = { length: LENGTH, limit: 1, scale, maxContributions: 10_000 };
    const field = chooseField(format);
    const codec = new Codec(SHAPE, field);
    const code = (): unknown =>
      codec.encode(
        packVector(field, format, values, () => packed),
        new Set(),
        SHAPE.slack,
        reuse,
      );
    return [field, () => 1000 * secondsPerCall(code)];
  });
  printHeading('Packing and coding a million values at secrecy 2, ms');
  for (const [name, spread] of Object.entries(await alternate<string>(9, Object.fromEntries(samplers)))) {
    printFigure(name, spread);
  }
}
