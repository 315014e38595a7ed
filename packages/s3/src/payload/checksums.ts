// The checksums of S3: computing them, and making that of an object from those of its parts.
import { createHash } from 'node:crypto';
import { crc32, crc32c } from '@node-rs/crc32';
import { quote } from '@rdcds/protocol';
import { createCRC64, createXXHash3, createXXHash64, createXXHash128, type IHasher } from 'hash-wasm';
import { S3Error } from '../wire/errors.js';

export interface Hasher {
  update(bytes: Uint8Array): unknown;
  digest(): Buffer;
}

export interface Algorithm {
  /** As S3 spells it, such as CRC32C. */
  name: string;
  header: string;
  /** Its name in XML. */
  element: string;
  bytes: number;
  /** The checksum of no bytes. */
  ofNothing: Buffer;
  /** The polynomial of a CRC, with its bits reflected. Undefined for other algorithms. */
  polynomial: bigint | undefined;
  start(): Promise<Hasher>;
}

/** An object in parts has either a checksum of the parts' checksums, or the checksum of all its bytes. */
export type ChecksumType = 'COMPOSITE' | 'FULL_OBJECT';

export interface Checksum {
  algorithm: Algorithm;
  /** In base64. A composite one ends with a hyphen and the number of parts. */
  value: string;
}

const NVME_POLYNOMIAL = 0x9a6c9329ac4bc9b5n;

export const ALGORITHMS: readonly Algorithm[] = [
  define('CRC32', Buffer.alloc(4), async () => startCrc32(crc32), 0xedb88320n),
  define('CRC32C', Buffer.alloc(4), async () => startCrc32(crc32c), 0x82f63b78n),
  define(
    'CRC64NVME',
    Buffer.alloc(8),
    fromWasm(() => createCRC64(NVME_POLYNOMIAL.toString(16))),
    NVME_POLYNOMIAL,
  ),
  ...['SHA1', 'SHA256', 'SHA512', 'MD5'].map((name) =>
    define(name, createHash(name).digest(), async () => createHash(name)),
  ),
  define('XXHASH64', Buffer.from('ef46db3751d8e999', 'hex'), fromWasm(createXXHash64)),
  define('XXHASH3', Buffer.from('2d06800538d394c2', 'hex'), fromWasm(createXXHash3)),
  define('XXHASH128', Buffer.from('99aa06d3014798d86001c324468d497f', 'hex'), fromWasm(createXXHash128)),
];

function define(name: string, ofNothing: Buffer, start: Algorithm['start'], polynomial?: bigint): Algorithm {
  const header = `x-amz-checksum-${name.toLowerCase()}`;
  return { name, header, element: `Checksum${name}`, bytes: ofNothing.length, ofNothing, polynomial, start };
}

function startCrc32(extend: (bytes: Uint8Array, before: number) => number): Hasher {
  let crc = 0;
  return {
    update(bytes: Uint8Array): void {
      if (bytes.length > 0) crc = extend(bytes, crc);
    },
    digest: () => toBytes(BigInt(crc), 4),
  };
}

function fromWasm(create: () => Promise<IHasher>): Algorithm['start'] {
  return async () => {
    const hasher = await create();
    return {
      update: (bytes) => hasher.update(bytes),
      digest: () => Buffer.from(hasher.digest('hex'), 'hex'),
    };
  };
}

/** Throws if the name is unknown, and returns undefined if there is no name. */
export function algorithmNamed(name: string | undefined): Algorithm | undefined {
  const algorithm = ALGORITHMS.find((known) => known.name === name?.toUpperCase());
  if (algorithm || name === undefined) return algorithm;
  const known = ALGORITHMS.map((one) => one.name).join(', ');
  throw new S3Error('InvalidRequest', `The checksum ${quote(name)} is not one of ${known}.`);
}

/** Whether `text` is exactly the base64 of so many bytes. */
export function isBase64Of(text: string, bytes: number): boolean {
  const decoded = Buffer.from(text, 'base64');
  return decoded.length === bytes && decoded.toString('base64') === text;
}

export function isChecksumOfNothing(header: string, value: string): boolean {
  return value === ALGORITHMS.find((known) => known.header === header)?.ofNothing.toString('base64');
}

export async function joinChecksums(
  algorithm: Algorithm,
  type: ChecksumType,
  parts: readonly { value: string; size: number }[],
): Promise<Checksum> {
  if (type === 'FULL_OBJECT') return { algorithm, value: joinCrcs(algorithm, parts) };
  const hasher = await algorithm.start();
  for (const { value } of parts) hasher.update(Buffer.from(value, 'base64'));
  return { algorithm, value: `${hasher.digest().toString('base64')}-${parts.length}` };
}

/** A CRC is a remainder of polynomials over GF(2), so crc(AB) = crc(A) · x^(bits of B) + crc(B). */
function joinCrcs(
  { name, bytes, polynomial }: Algorithm,
  parts: readonly { value: string; size: number }[],
): string {
  if (polynomial === undefined) throw new Error(`${name} is no CRC, so those of parts cannot be joined`);
  // With the bits reflected, the highest stands for x^0.
  const one = 1n << BigInt(8 * bytes - 1);
  const multiply = (a: bigint, b: bigint): bigint => {
    let product = 0n;
    for (let bit = one, term = b; bit > 0n; bit >>= 1n) {
      if (a & bit) product ^= term;
      term = term & 1n ? (term >> 1n) ^ polynomial : term >> 1n;
    }
    return product;
  };
  const shifts = new Map([
    [0, one],
    [1, one >> 8n],
  ]);
  /** Computes x^(8 · size) from powers of two, which are cached and shared by all sizes. */
  const shiftBy = (size: number): bigint => {
    let shift = shifts.get(size);
    if (shift === undefined) {
      const head = 2 ** ((size - 1).toString(2).length - 1);
      shift = multiply(shiftBy(head), shiftBy(size - head));
      shifts.set(size, shift);
    }
    return shift;
  };
  let crc = 0n;
  for (const { value, size } of parts) {
    crc = multiply(crc, shiftBy(size)) ^ BigInt(`0x${Buffer.from(value, 'base64').toString('hex')}`);
  }
  return toBytes(crc, bytes).toString('base64');
}

function toBytes(value: bigint, bytes: number): Buffer {
  return Buffer.from(value.toString(16).padStart(2 * bytes, '0'), 'hex');
}
