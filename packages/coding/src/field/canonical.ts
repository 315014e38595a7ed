import { CodingError } from '../error.js';
import { type FieldName, fieldNamed } from './field.js';
import { viewOf } from './lane.js';

/** 2^31 - 1, and the upper 32 bits of 2^61 - 1. Both primes are all ones, so these are masks too. */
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
    // Small negative numbers have p's upper half too, so a branch on that alone would be unpredictable.
    const high = view.getInt32(at + 4, true);
    const allOnes = ((high | ~P61_HIGH) & view.getInt32(at, true)) === -1;
    if (allOnes || (high & ~P61_HIGH) !== 0) return false;
  }
  return true;
}
