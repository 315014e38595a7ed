/** Thrown for bad input, before anything has been changed. */
export class CodingError extends Error {
  override readonly name = 'CodingError';
}

/** A verified decoding has found that some share is wrong. It cannot tell which. */
export class Disagreement extends CodingError {
  constructor() {
    super('the shares are not of one coding');
  }
}

/** Describes a value for an error message, briefly and without repeating a caller's text. */
export function describe(value: unknown): string {
  if (typeof value === 'number' || value === null || value === undefined) return String(value);
  if (typeof value === 'bigint' && BigInt.asIntN(128, value) === value) return `${value}n`;
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

export function requireInteger(name: string, value: number, min: number, max?: number): void {
  if (Number.isSafeInteger(value) && value >= min && (max === undefined || value <= max)) return;
  const range = max === undefined ? `of at least ${min}` : `from ${min} to ${max}`;
  throw new CodingError(`${name} must be a whole number ${range}, got ${describe(value)}`);
}

export function requireBytes(name: string, bytes: Uint8Array, length?: number): void {
  if (!(bytes instanceof Uint8Array)) {
    throw new CodingError(`${name} must be a Uint8Array, got ${describe(bytes)}`);
  }
  if (length !== undefined && bytes.length !== length) {
    throw new CodingError(`${name} must be ${length} bytes long, got ${bytes.length}`);
  }
}

/** Returns the first `length` bytes of a buffer, or throws if it is shorter. */
export function prefixOf(name: string, bytes: Uint8Array, length: number): Uint8Array {
  requireBytes(name, bytes);
  if (bytes.length < length) throw new CodingError(`${name} must hold ${length} bytes, got ${bytes.length}`);
  return bytes.length === length ? bytes : bytes.subarray(0, length);
}
