import { CodingError } from '../error.js';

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

/** Adds inversion, as a^(order - 2), which holds in every finite field. */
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
