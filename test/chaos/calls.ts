import { randomBytes } from 'node:crypto';
import type { Call } from '../linearizability/index.js';
import type { Dice } from './dice.js';

const STRIPE_BYTES = 4608;
const MARKS = 8192;
/** An update sets its bit in each of these stripes, so one that is torn shows. */
const COPIES = 3;
/** Over a segment, so that a fault can strike between the parts of one upload. */
const LARGE_BYTES = 1_300_000;

/** The objects are in a bucket, so that the SDK and S3 meet on them. */
export const BUCKET = 'chaos';
export const BITS = `${BUCKET}/bits`;
export const FILES = [`${BUCKET}/file-a`, `${BUCKET}/file-b`];
export const KINDS = ['put', 'write', 'append', 'update', 'delete', 'get', 'add', 'getVector'] as const;
export type Kind = (typeof KINDS)[number];

export const READ_BITS: Call = { kind: 'get', key: BITS };
export const READ_SUM: Call = { kind: 'getVector', key: 'sum' };
export const READ_ALL = [READ_BITS, READ_SUM, ...FILES.map((key): Call => ({ kind: 'get', key }))];
export const SET_UP: Call[] = [
  { kind: 'put', key: BITS, data: new Uint8Array(COPIES * STRIPE_BYTES) },
  { kind: 'createVector', key: 'sum', length: MARKS, limit: 1 },
];

/** The object `bits` after these updates. */
export function bitsOf(marks: readonly number[]): Uint8Array {
  const data = new Uint8Array(COPIES * STRIPE_BYTES);
  for (const mark of marks) {
    for (let copy = 0; copy < COPIES; copy++) data[copy * STRIPE_BYTES + (mark >> 3)] ^= 1 << (mark & 7);
  }
  return data;
}

/** The vector `sum` after these adds. */
export function sumOf(marks: readonly number[]): number[] {
  const values = Array(MARKS).fill(0);
  for (const mark of marks) values[mark] += mark % 2 ? -1 : 1;
  return values;
}

/** `mark` is unique to the call. It picks an update's bit, and an add's element. */
export function callOf(kind: Kind, mark: number, dice: Dice): Call {
  if (mark >= MARKS) throw new Error(`The run has used up its ${MARKS} marks.`);
  const key = dice.pick(FILES);
  const bytes = (): Uint8Array => randomBytes(1 + dice.below(2 * STRIPE_BYTES));
  switch (kind) {
    case 'put':
      return { kind, key, data: dice.below(8) === 0 ? randomBytes(LARGE_BYTES) : bytes() };
    case 'write':
      return { kind, key, offset: dice.pick([0, dice.below(STRIPE_BYTES)]), data: bytes() };
    case 'append':
      return { kind, key, data: bytes() };
    case 'update':
      return { kind, key: BITS, offset: 0, data: bitsOf([mark]) };
    case 'delete':
      return { kind, key };
    case 'get':
      return dice.pick([READ_BITS, { kind, key }]);
    case 'add':
      return { kind, key: 'sum', values: sumOf([mark]) };
    case 'getVector':
      return READ_SUM;
  }
}
