// The three fields, and how their symbols lie in bytes. Each symbol has one valid encoding, and the encodings
// are part of the stored format.
import { CodingError } from '../error.js';

/** A symbol is one lane: many field elements side by side, all coded alike. Part of the stored format. */
export const LANE_BYTES = 128;

/** In GF(2^8) a lane is 8 planes, and plane b holds bit b of each of its 128 elements. */
export const PLANES = 8;
export const PLANE_BYTES = LANE_BYTES / PLANES;

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export type FieldName = 'gf256' | 'p31' | 'p61';
export type PrimeFieldName = Exclude<FieldName, 'gf256'>;

/** Arithmetic on single elements. It builds matrices; kernels apply them to data. */
export interface Field {
  readonly name: FieldName;
  readonly order: bigint;
  readonly elementBytes: number;
  add(a: bigint, b: bigint): bigint;
  subtract(a: bigint, b: bigint): bigint;
  multiply(a: bigint, b: bigint): bigint;
  invert(a: bigint): bigint;
}

const POLYNOMIAL = 0x11d;

/** The product of two elements of GF(2^8). */
export function multiplyBytes(a: number, b: number): number {
  let product = 0;
  for (let bit = 7; bit >= 0; bit--) {
    product = (product << 1) ^ (product & 0x80 ? POLYNOMIAL : 0) ^ ((b >> bit) & 1 ? a : 0);
  }
  return product;
}

/** Gives a field its inversion, as a^(order - 2), which is the inverse in every finite field. */
function withInverse(field: Omit<Field, 'invert'>): Field {
  const invert = (a: bigint): bigint => {
    if (a === 0n) throw new RangeError('zero has no inverse');
    let result = 1n;
    for (let power = a, exponent = field.order - 2n; exponent > 0n; exponent >>= 1n) {
      if (exponent & 1n) result = field.multiply(result, power);
      power = field.multiply(power, power);
    }
    return result;
  };
  return { ...field, invert };
}

function primeField(name: PrimeFieldName, order: bigint, elementBytes: number): Field {
  return withInverse({
    name,
    order,
    elementBytes,
    add: (a, b) => (a + b) % order,
    subtract: (a, b) => (a + order - b) % order,
    multiply: (a, b) => (a * b) % order,
  });
}

export const FIELDS: Readonly<Record<FieldName, Field>> = {
  gf256: withInverse({
    name: 'gf256',
    order: 256n,
    elementBytes: 1,
    add: (a, b) => a ^ b,
    subtract: (a, b) => a ^ b,
    multiply: (a, b) => BigInt(multiplyBytes(Number(a), Number(b))),
  }),
  p31: primeField('p31', 2n ** 31n - 1n, 4),
  p61: primeField('p61', 2n ** 61n - 1n, 8),
};

export function fieldNamed(name: FieldName): Field {
  if (name === 'gf256' || name === 'p31' || name === 'p61') return FIELDS[name];
  throw new CodingError("the field must be 'gf256', 'p31' or 'p61'");
}

/** 2^31 - 1, and the upper 32 bits of 2^61 - 1. Every bit of both primes is set, so these also serve as masks. */
export const P31 = 0x7fffffff;
export const P61_HIGH = 0x1fffffff;

/** Whether `bytes` are whole elements of the field, each below its order. */
export function isCanonical(field: FieldName, bytes: Uint8Array): boolean {
  if (bytes.length % fieldNamed(field).elementBytes !== 0) return false;
  if (field === 'gf256') return true;
  return (field === 'p31' ? allBelowP31 : allBelowP61)(viewOf(bytes), bytes.length);
}

export function requireCanonical(name: string, field: FieldName, bytes: Uint8Array): void {
  if (isCanonical(field, bytes)) return;
  const { elementBytes, order } = fieldNamed(field);
  throw new CodingError(`${name} must hold whole ${elementBytes}-byte elements below ${order} (${field})`);
}

function allBelowP31(view: DataView, length: number): boolean {
  // An element is too large if it has the top bit, or gets it by adding 1.
  let bits = 0;
  for (let at = 0; at < length; at += 4) {
    const element = view.getInt32(at, true);
    bits |= element | (element + 1);
  }
  return bits >= 0;
}

function allBelowP61(view: DataView, length: number): boolean {
  for (let at = 0; at < length; at += 8) {
    // Small negative values have the same upper half as p, so a branch on that half alone would be mispredicted.
    const high = view.getInt32(at + 4, true);
    const allOnes = ((high | ~P61_HIGH) & view.getInt32(at, true)) === -1;
    if (allOnes || (high & ~P61_HIGH) !== 0) return false;
  }
  return true;
}
