import type { Field } from '../field/field.js';
import type { Matrix, MatrixRow } from '../field/matrix.js';
import { range } from '../scheme/nodes.js';
import { Frame } from './frame.js';
import { type Code, i64, local, type Source } from './wasm.js';

/** This many products of two limbs can be added without overflowing 64 bits, so their sum is reduced only once. */
const INPUTS_PER_SUM = 8;
const LOW_BITS = 31;
const LOW_RANGE = 1n << BigInt(LOW_BITS);
/** These are subtracted from an element's low and high limb, to centre both on zero. */
const [LOW_CENTRE, HIGH_CENTRE] = [1n << 30n, 1n << 29n];

/** Each input has `limbs` locals from `limb(input, 0)` on. Three more are free for any use. */
interface Locals {
  spare: readonly [number, number, number];
  limb(input: number, limb: number): number;
}

/** How one prime's elements are multiplied, given that WebAssembly has no wide multiplication. */
interface Arithmetic {
  bits: number;
  limbs: number;
  load: Code;
  store: Code;
  /** Cuts the element on the stack into an input's limbs. */
  split(locals: Locals, input: number): Code;
  /** Pushes an unsigned number that is congruent to the sum of `factors` times the inputs from `first` on. */
  sum(locals: Locals, field: Field, factors: MatrixRow, first: number): Code;
}

const plus = (value: bigint): Code => [i64.const(BigInt.asIntN(64, value)), i64.add];
const shiftRight = (count: number): Code => [i64.const(count), i64.shiftRight];
const shiftSigned = (count: number): Code => [i64.const(count), i64.shiftRightSigned];
const lowBits = (count: number): Code => [i64.const(2n ** BigInt(count) - 1n), i64.and];
const total = (values: readonly bigint[]): bigint => values.reduce((sum, value) => sum + value, 0n);

/** The residue of `value` in (-modulus / 2, modulus / 2]. */
function centred(value: bigint, modulus: bigint): bigint {
  const residue = ((value % modulus) + modulus) % modulus;
  return 2n * residue > modulus ? residue - modulus : residue;
}

function dotProduct(locals: Locals, constants: readonly bigint[], first: number, limb: number): Code {
  return constants.map((constant, index) => [
    [local.get(locals.limb(first + index, limb)), i64.const(constant), i64.multiply],
    index > 0 ? i64.add : [],
  ]);
}

/** Uses one multiplication for each matrix entry. Adding a multiple of p keeps the sum from being negative. */
const P31: Arithmetic = {
  bits: 31,
  limbs: 1,
  load: i64.load32(),
  store: i64.store32(),
  split: (locals, input) => local.set(locals.limb(input, 0)),
  sum(locals, { order }, factors, first) {
    const constants = factors.map((factor) => centred(factor, order));
    const lift = -order * total(constants.filter((constant) => constant < 0n));
    return [dotProduct(locals, constants, first, 0), plus(lift)];
  },
};

/** Uses three multiplications for each matrix entry, by Karatsuba's rule on limbs of 31 and 30 bits. */
const P61: Arithmetic = {
  bits: 61,
  limbs: 3,
  load: i64.load(),
  store: i64.store(),
  split: ({ spare: [element], limb }, input) => [
    [local.tee(element), lowBits(LOW_BITS), plus(-LOW_CENTRE), local.tee(limb(input, 0))],
    [local.get(element), shiftRight(LOW_BITS), plus(-HIGH_CENTRE), local.tee(limb(input, 1))],
    [i64.add, local.set(limb(input, 2))],
  ],
  sum(locals, { order }, factors, first) {
    const [low, high, middle] = locals.spare;
    const halves = factors.map((factor) => {
      const lower = centred(centred(factor, order), LOW_RANGE);
      const upper = (centred(factor, order) - lower) / LOW_RANGE;
      return [lower, upper, lower + upper];
    });
    const products = (limb: number): Code =>
      dotProduct(
        locals,
        halves.map((half) => half[limb] as bigint),
        first,
        limb,
      );
    const centring = ((LOW_CENTRE + HIGH_CENTRE * LOW_RANGE) * total(factors)) % order;
    // The sum is low + 2^31 middle + 2^62 high, where 2^61 is 1 modulo p. The terms below add up to a value between
    // -2^62 - 2^34 and 2^63 + 2^34. So the constant is chosen among the p numbers from 2^62 + 2^34 on, which makes
    // the total positive without overflowing 64 bits.
    const floor = (1n << 62n) + (1n << 34n);
    return [
      [products(2), products(0), local.tee(low), i64.subtract],
      [products(1), local.tee(high), i64.subtract, local.tee(middle)],
      [i64.const(LOW_BITS), i64.shiftLeft, lowBits(61), local.get(middle), shiftSigned(30), i64.add],
      [local.get(low), lowBits(61), i64.add, local.get(low), shiftSigned(61), i64.add],
      [local.get(high), i64.add, local.get(high), i64.add],
      plus(floor + ((((centring - floor) % order) + order) % order)),
    ];
  },
};

/** Compiles a matrix modulo 2^31 - 1 or 2^61 - 1. Each turn of the loop handles one element. */
export function multiplyPrimes(field: Field, matrix: Matrix): Source {
  const { bits, limbs, load, store, split, sum } = field.name === 'p61' ? P61 : P31;
  const frame = new Frame(matrix);
  const scratch = frame.firstLocal;
  const locals: Locals = {
    spare: [scratch, scratch + 1, scratch + 2],
    limb: (input, limb) => scratch + 3 + input * limbs + limb,
  };
  // 2^bits is 1 modulo p, so bits shifted out at the top come back in at the bottom.
  const fold = [local.tee(scratch), lowBits(bits), local.get(scratch), shiftRight(bits), i64.add];
  const subtractPIfReached = [
    [local.tee(scratch), plus(1n), shiftRight(bits)],
    [local.get(scratch), i64.add, lowBits(bits)],
  ];

  const inputs = range(0, frame.inputs).map((input) => [frame.input(input), load, split(locals, input)]);
  const outputs = matrix.map((row, output) => [
    frame.output(output),
    range(0, Math.ceil(row.length / INPUTS_PER_SUM)).map((batch) => {
      const first = batch * INPUTS_PER_SUM;
      const part = sum(locals, field, row.slice(first, first + INPUTS_PER_SUM), first);
      return [part, fold, batch > 0 ? [i64.add, fold] : []];
    }),
    // One fold brings a 64-bit value below 2p for p = 2^61 - 1, but p = 2^31 - 1 needs a second.
    bits < 32 ? fold : [],
    [subtractPIfReached, store],
  ]);
  return frame.around([inputs, outputs], field.elementBytes, [3 + frame.inputs * limbs, i64.type]);
}
