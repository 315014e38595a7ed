import { invariant } from '@rdcds/coding/shares';

export { invariant };

/** Reads a list that has an entry for each node. A missing entry is a bug, and must not be taken for 0. */
export function entryAt(values: readonly number[], position: number): number {
  const value = values[position];
  invariant(value !== undefined, 'a list by node has an entry for each');
  return value;
}
