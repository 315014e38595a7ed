// A sample is what a released program wrote, kept so that tests need neither Git nor that program.
// It is one MessagePack value under Brotli, since a journal is 4 MiB of mostly zeros.
import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib';
import type { Columns, FieldName, ShapeParameters, VectorFormat } from '@rdcds/coding';
import { Packr } from 'msgpackr';

/** Contents by relative path. */
export type Files = Record<string, Uint8Array>;

/** A request and its reply, with what the release itself made of them. */
export interface Exchange {
  route: string;
  request: Buffer;
  calls: { value: unknown; payload: Uint8Array }[];
  reply: Buffer;
  vitals: object;
  answers: ({ value: unknown; payload: Uint8Array } | { code: string; message: string })[];
}

export interface Frames {
  exchanges: Exchange[];
  peerMessages: { frame: Buffer; message: { type: string } }[];
}

export interface Stripe {
  shape: ShapeParameters;
  field: FieldName;
  dropouts: number[];
  secrecy: number;
  message: Uint8Array;
  /** In a prime field, the vector that the message encodes. */
  vector: { format: VectorFormat; values: number[] } | null;
  columns: Columns[];
  shares: Uint8Array[];
}

interface Samples {
  cluster: Files;
  /** Only samples of format 2 and later have this. */
  'second-group': Files;
  configs: Files;
  frames: Frames;
  stripes: Stripe[];
}

const packr = new Packr({ useRecords: false });

const pathOf = (format: number, name: string): string =>
  fileURLToPath(new URL(`format-${format}/${name}.msgpack.br`, import.meta.url));

export function readSample<Name extends keyof Samples>(format: number, name: Name): Samples[Name] {
  return packr.unpack(brotliDecompressSync(readFileSync(pathOf(format, name))));
}

/** Writes a sample, and fails if it exists already. */
export function writeSample<Name extends keyof Samples>(
  format: number,
  name: Name,
  sample: Samples[Name],
): void {
  const params = { [constants.BROTLI_PARAM_QUALITY]: 9, [constants.BROTLI_PARAM_LGWIN]: 24 };
  mkdirSync(dirname(pathOf(format, name)), { recursive: true });
  writeFileSync(pathOf(format, name), brotliCompressSync(packr.pack(sample), { params }), { flag: 'wx' });
}

export function extract(files: Files, directory: string): void {
  for (const [path, bytes] of Object.entries(files)) {
    mkdirSync(dirname(join(directory, path)), { recursive: true });
    writeFileSync(join(directory, path), bytes, { mode: 0o600 });
  }
}

/** The bytes that a sample object holds. They follow from the seed, so a test can compute them again. */
export function bytesOf(seed: string, length: number): Buffer {
  return createHash('shake256', { outputLength: length }).update(seed).digest();
}
