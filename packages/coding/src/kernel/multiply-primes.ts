import type { Field } from '../field/field.js';
import type { Matrix, Row } from '../field/matrix.js';
import { range } from '../scheme/nodes.js';
import { Frame } from './frame.js';
import { type Code, i64, local, type Source } from './wasm.js';

const LIMB_BITS = 21;
const HALF_BITS = 31;

/**
 * A matrix modulo 2^31 - 1 or 2^61 - 1, one element per turn of the loop. Inputs are cut into limbs
 * of 21 bits and constants into halves of 31. Thousands of such products add up within 64 bits, so
 * each output is reduced only once. WebAssembly has no wide multiplication to do better with.
 */
export function multiplyPrimes(field: Field, matrix: Matrix): Source {
  const frame = new Frame(matrix);
  const wide = field.elementBytes === 8;
  const bits = wide ? 61 : 31;
  const limbs = range(0, Math.ceil(bits / LIMB_BITS));
  const scratch = frame.firstLocal;
  const limbLocal = (input: number, limb: number): number => scratch + 1 + input * limbs.length + limb;
  const shiftRight = (count: number): Code => [i64.const(count), i64.shiftRight];
  const lowBits = (count: number): Code => [i64.const(2n ** BigInt(count) - 1n), i64.and];

  const split = range(0, frame.inputs).map((input) => [
    [frame.input(input), wide ? i64.load() : i64.load32(), local.set(scratch)],
    limbs.map((limb) => [
      [local.get(scratch), shiftRight(limb * LIMB_BITS), lowBits(LIMB_BITS)],
      local.set(limbLocal(input, limb)),
    ]),
  ]);

  function dotProduct(row: Row, half: 0 | 1): Code {
    const terms = row.flatMap((factor, input) =>
      limbs.map((limb) => {
        const constant = field.multiply(factor, 1n << BigInt(limb * LIMB_BITS));
        const part = BigInt.asUintN(HALF_BITS, constant >> BigInt(half * HALF_BITS));
        return [local.get(limbLocal(input, limb)), i64.const(part), i64.multiply, i64.add];
      }),
    );
    return [i64.const(0), terms];
  }

  // 2^bits is 1 modulo p, so bits shifted out at the top come back in at the bottom.
  const timesHalf = [
    [local.tee(scratch), i64.const(HALF_BITS), i64.shiftLeft, lowBits(bits)],
    [local.get(scratch), shiftRight(bits - HALF_BITS), i64.add],
  ];
  const foldBelowTwiceP = [local.tee(scratch), lowBits(bits), local.get(scratch), shiftRight(bits), i64.add];
  const subtractPIfReached = [
    [local.tee(scratch), i64.const(1), i64.add, shiftRight(bits)],
    [local.get(scratch), i64.add, lowBits(bits)],
  ];

  const outputs = matrix.map((row, output) => [
    frame.output(output),
    dotProduct(row, 0),
    wide ? [dotProduct(row, 1), timesHalf, i64.add] : [],
    [foldBelowTwiceP, subtractPIfReached],
    wide ? i64.store() : i64.store32(),
  ]);
  return frame.around([split, outputs], field.elementBytes, [1 + frame.inputs * limbs.length, i64.type]);
}
