import { CodingError, describe, prefixOf, requireBytes, requireInteger } from './error.js';
import {
  FIELDS,
  type FieldName,
  P31,
  P61_HIGH,
  type PrimeFieldName,
  requireCanonical,
  viewOf,
} from './field/field.js';

const MAX_LENGTH = 2 ** 27;
const MAX_P31_STEPS = (P31 - 1) / 2;
const WORD = 2 ** 32;
/** Values are packed in batches, since V8 optimises a function that is called often better than one long loop. */
const PACK_BATCH = 4096;

/** Signed fixed point. A value is stored as a whole number of steps, and -n as p - n. */
export interface VectorFormat {
  readonly length: number;
  /** The greatest magnitude of one contribution's values. */
  readonly limit: number;
  /** Steps per unit. */
  readonly scale: number;
  readonly maxContributions: number;
}

/** Chooses the smaller of the two prime fields that holds every possible sum. */
export function chooseField(format: VectorFormat): PrimeFieldName {
  const { length, limit, scale, maxContributions } = format;
  requireInteger('length', length, 1, MAX_LENGTH);
  requirePositive('limit', limit);
  requirePositive('scale', scale);
  requireInteger('maxContributions', maxContributions, 1);

  const steps = Math.round(limit * scale);
  if (steps === 0) {
    throw new CodingError(
      `at scale ${scale} every value up to the limit of ${limit} rounds to 0: raise scale`,
    );
  }
  // Dividing by a power of two is exact. Other scales round, and need two spare bits to tell steps apart.
  const exactBits = 2 ** Math.round(Math.log2(scale)) === scale ? 53 : 51;
  const largestSum = steps * maxContributions;
  if (largestSum >= 2 ** exactBits || !Number.isFinite(largestSum / scale)) {
    throw new CodingError(
      `a sum could reach ${largestSum} steps (limit × scale × the most contributions), but only sums below ` +
        `2^${exactBits} can be returned exactly: lower one of the three`,
    );
  }
  return largestSum <= MAX_P31_STEPS ? 'p31' : 'p61';
}

/** The size of a packed vector, before any padding to whole stripes. */
export function vectorBytes(field: FieldName, length: number): number {
  if (field !== 'p31' && field !== 'p61') throw new CodingError("a vector's field must be 'p31' or 'p61'");
  requireInteger('length', length, 0, MAX_LENGTH);
  return length * FIELDS[field].elementBytes;
}

/**
 * Rounds each value to the nearest step, with halves away from zero. A value out of range is refused. A buffer from
 * `allocate` need not be zeroed, and may be longer than asked.
 */
export function packVector(
  field: FieldName,
  format: VectorFormat,
  values: ArrayLike<number | bigint>,
  allocate: (bytes: number) => Uint8Array = (bytes) => new Uint8Array(bytes),
): Uint8Array {
  const size = packedSize(field, format);
  const { length } = format;
  checkValues(values, length);

  const bytes = prefixOf('an allocated buffer', allocate(size), size);
  const view = viewOf(bytes);
  for (let start = 0; start < length; start += PACK_BATCH) {
    packRange(view, field === 'p61', format, values, start, Math.min(length, start + PACK_BATCH));
  }
  return bytes;
}

export function checkValues(values: ArrayLike<number | bigint>, length: number): void {
  if (typeof values !== 'object' || typeof values?.length !== 'number') {
    throw new CodingError(`the values must be an array of numbers, got ${describe(values)}`);
  }
  if (values.length !== length) {
    throw new CodingError(`the vector's length is ${length}, got ${values.length} values`);
  }
}

// The loop never branches on a sign or a fraction, as the processor could not predict it. Math.round would branch.
function packRange(
  view: DataView,
  wide: boolean,
  { limit, scale }: VectorFormat,
  values: ArrayLike<number | bigint>,
  start: number,
  end: number,
): void {
  for (let index = start; index < end; index++) {
    const given = values[index];
    const value =
      typeof given === 'number' && Math.abs(given) <= limit ? given : fromBigInt(given, index, limit);
    const magnitude = Math.abs(value) * scale;
    const whole = Math.floor(magnitude);
    const steps = whole + Math.floor(2 * (magnitude - whole));
    // Every bit of both primes is set, so p - n is n with its bits flipped.
    const flip = (+(value * scale <= -0.5) << 31) >> 31;
    if (wide) {
      view.setInt32(8 * index, steps ^ flip, true);
      view.setInt32(8 * index + 4, ((steps / WORD) ^ flip) & P61_HIGH, true);
    } else {
      view.setInt32(4 * index, (steps ^ flip) & P31, true);
    }
  }
}

/** The values in a packed vector or a sum of them. Padding after the vector is ignored. */
export function unpackVector(field: FieldName, format: VectorFormat, bytes: Uint8Array): Float64Array {
  const size = packedSize(field, format);
  requireBytes('a packed vector', bytes);
  const packed = bytes.subarray(0, size);
  requireBytes('a packed vector', packed, size);
  requireCanonical('a packed vector', field, packed);

  const view = viewOf(packed);
  const values = new Float64Array(format.length);
  for (let index = 0; index < values.length; index++) {
    const steps = field === 'p31' ? signedP31(view, 4 * index) : signedP61(view, 8 * index);
    values[index] = steps / format.scale;
  }
  return values;
}

function signedP31(view: DataView, at: number): number {
  const element = view.getInt32(at, true);
  return element - (element >> 30) * P31;
}

function signedP61(view: DataView, at: number): number {
  const high = view.getInt32(at + 4, true);
  const negative = high >> 28;
  return (high - negative * 2 ** 29) * WORD + (view.getUint32(at, true) + negative);
}

function packedSize(field: FieldName, format: VectorFormat): number {
  if (chooseField(format) === 'p61' && field === 'p31') {
    throw new CodingError(`this format's sums could wrap in p31, which holds ±${MAX_P31_STEPS} steps`);
  }
  return vectorBytes(field, format.length);
}

/** The slow path of packing: a bigint within the limit passes, and all else is refused. */
export function fromBigInt(value: unknown, index: number, limit: number): number {
  if (typeof value === 'bigint' && value <= limit && value >= -limit) return Number(value);
  const numeric = typeof value === 'bigint' || (typeof value === 'number' && !Number.isNaN(value));
  const fault = numeric ? `beyond the limit of ±${limit}` : 'not a number';
  throw new CodingError(`the value at index ${index} is ${describe(value)}, which is ${fault}`);
}

function requirePositive(name: string, value: number): void {
  if (Number.isFinite(value) && value > 0) return;
  throw new CodingError(`${name} must be a finite number above 0, got ${describe(value)}`);
}
