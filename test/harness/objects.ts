import { createHash } from 'node:crypto';
import type { ErrorCode, GetOptions, Store } from '@rdcds/client';
import { expect } from 'vitest';

/** In the default shape. */
export const STRIPE = 4608;
export const SEGMENT = 228 * STRIPE;

export function xor(a: Uint8Array, b: Uint8Array, offset = 0): Buffer {
  const sum = Buffer.from(a);
  for (let index = 0; index < b.length; index++) sum[offset + index] ^= b[index];
  return sum;
}

/** Stands in for bytes in a comparison, which `toEqual` would take minutes over. */
export function fingerprint(bytes: Uint8Array | string): string {
  return `${Buffer.byteLength(bytes)} bytes, ${createHash('sha1').update(bytes).digest('hex')}`;
}

export async function expectObject(
  store: Store,
  key: string,
  expected: Uint8Array | string,
  options?: GetOptions,
) {
  const result = await store.get(key, options);
  expect(fingerprint(result.data)).toBe(fingerprint(expected));
  return result;
}

/** Resolves to the error. */
export async function expectError(call: Promise<unknown>, code: ErrorCode, message: RegExp | string = '') {
  const error = await call.then(
    () => undefined,
    (reason) => reason,
  );
  expect({ name: error?.name, code: error?.code, message: error?.message }).toEqual({
    name: 'RdcdsError',
    code,
    message: typeof message === 'string' ? expect.stringContaining(message) : expect.stringMatching(message),
  });
  return error;
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

export async function keysOf(store: Store, options?: { prefix?: string; after?: string }): Promise<string[]> {
  return (await collect(store.list(options))).map(({ key }) => key);
}

/** A stream that runs `interlude` at its middle. */
export async function* interrupted(bytes: Uint8Array, interlude: () => unknown) {
  yield bytes.subarray(0, bytes.length >> 1);
  await interlude();
  yield bytes.subarray(bytes.length >> 1);
}
