// Attributes, and their sealed form. A hash of an object would let a node test guesses at it, so all that is said
// of an object is encrypted and authenticated before it leaves the client.
import { createCipheriv, createDecipheriv, createHmac } from 'node:crypto';
import type { Runtime } from '@rdcds/platform';
import {
  compiled,
  type ErrorDetails,
  KIB,
  MAX_VERSION,
  pack,
  quote,
  RdcdsError,
  unpack,
} from '@rdcds/protocol';
import * as z from 'zod';
import type { Attributes } from '../api/options.js';

const MAX_BYTES = { attributes: 32 * KIB, computed: KIB };
/** What MessagePack may add to a name and its value. */
const PAIR_BYTES = 6;
/** A sealed label starts with its key's number: one byte if the number is less than this, and else this and six more. */
const LONG_NUMBER = 255;
const LONG_NUMBER_BYTES = 6;
const SALT_BYTES = 16;
const TAG_BYTES = 16;
/** A label is padded to a multiple of this, so that nodes learn only its rough length. */
const PADDING_BYTES = 64;
/** Each label is encrypted under a key derived from its own random salt, so a fixed nonce is safe. */
const NONCE = Buffer.alloc(12);

/** A label is all that is sealed with an object or a part. */
export interface Label {
  attributes: Attributes;
  computed: Attributes;
}

export interface OpenedLabel extends Label {
  /** Set if the sealed attributes are lost, to say why. The label is then empty. */
  problem?: string;
}

export interface SealingKey {
  /** See `sealingNumber`. */
  number: number;
  bytes: Uint8Array;
}

const pairsSchema = z.array(z.tuple([z.string(), z.string()]));
const labelSchema = z.tuple([pairsSchema, pairsSchema]);

export function emptyLabel(): Label {
  return { attributes: {}, computed: {} };
}

/** A checked copy, since the caller may change its own while the call runs. */
export function checkedAttributes(kind: keyof Label, given: unknown): Attributes {
  const invalid = (problem: string, details?: ErrorDetails): RdcdsError =>
    new RdcdsError('INVALID_ARGUMENT', `Invalid ${kind}: ${problem}.`, {
      details: { argument: kind, ...details },
    });
  // `Object.entries` finds nothing in a Map, which would then be stored as no attributes at all.
  const isPlain =
    Object.prototype.toString.call(given) === '[object Object]' && !(Symbol.iterator in (given as object));
  if (!isPlain) throw invalid('must be a plain object of names and values');
  const pairs = Object.entries(given as object);
  let bytes = 0;
  for (const [name, value] of pairs) {
    if (name === '') throw invalid('a name must not be empty');
    const shown = quote(name.slice(0, 100));
    if (typeof value !== 'string')
      throw invalid(`the value of ${shown} must be text, but is ${value === null ? 'null' : typeof value}`);
    if (!name.isWellFormed() || !value.isWellFormed()) throw invalid(`${shown} has a lone surrogate`);
    bytes += Buffer.byteLength(name) + Buffer.byteLength(value) + PAIR_BYTES;
  }
  if (bytes > MAX_BYTES[kind])
    throw invalid(`they take ${bytes} bytes, and the limit is ${MAX_BYTES[kind]}`, {
      limit: MAX_BYTES[kind],
    });
  return Object.fromEntries(pairs);
}

export function seal(key: SealingKey, { attributes, computed }: Label, runtime: Runtime): string {
  const packed = pack([Object.entries(attributes), Object.entries(computed)]);
  const padded = Buffer.alloc(Math.ceil((2 + packed.length) / PADDING_BYTES) * PADDING_BYTES);
  padded.writeUInt16BE(packed.length);
  padded.set(packed, 2);
  const header = Buffer.concat([encodeKeyNumber(key.number), runtime.secretBytes(SALT_BYTES)]);
  const cipher = createCipheriv('aes-256-gcm', subkeyOf(key, header), NONCE);
  return Buffer.concat([header, cipher.update(padded), cipher.final(), cipher.getAuthTag()]).toString(
    'base64url',
  );
}

/** The number of the key that opens a sealed label. */
export function keyNumberOf(sealed: string): number {
  const start = Buffer.alloc(1 + LONG_NUMBER_BYTES);
  start.write(sealed, 'base64url');
  return start[0] === LONG_NUMBER
    ? start.readUIntBE(1, LONG_NUMBER_BYTES) % MAX_VERSION
    : (start[0] as number);
}

function encodeKeyNumber(number: number): Buffer {
  if (number < LONG_NUMBER) return Buffer.of(number);
  const bytes = Buffer.alloc(1 + LONG_NUMBER_BYTES, LONG_NUMBER);
  bytes.writeUIntBE(number, 1, LONG_NUMBER_BYTES);
  return bytes;
}

/** Undefined if it was not sealed under this key, or has been altered. */
export function unseal(key: SealingKey, sealed: string): Label | undefined {
  const bytes = Buffer.from(sealed, 'base64url');
  try {
    const header = bytes.subarray(0, encodeKeyNumber(key.number).length + SALT_BYTES);
    const decipher = createDecipheriv('aes-256-gcm', subkeyOf(key, header), NONCE, {
      authTagLength: TAG_BYTES,
    });
    const padded = decipher
      .setAuthTag(bytes.subarray(-TAG_BYTES))
      .update(bytes.subarray(header.length, -TAG_BYTES));
    decipher.final();
    const [attributes, computed] = compiled(labelSchema).parse(unpack(padded, 2, 2 + padded.readUInt16BE()));
    return { attributes: Object.fromEntries(attributes), computed: Object.fromEntries(computed) };
  } catch {
    return undefined;
  }
}

function subkeyOf({ bytes }: SealingKey, header: Uint8Array): Buffer {
  return createHmac('sha256', bytes).update('rdcds attributes').update(header).digest();
}
