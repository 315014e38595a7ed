/**
 * States what no input can break, so a failure is a bug of ours. The node then stops, or fails the one call,
 * before the wrong state can reach its disk or its peers.
 */
export function invariant(holds: unknown, rule: string): asserts holds {
  if (!holds) throw new Error(`broken invariant: ${rule}`);
}

/** For a list that has an entry for each node, where a missing one must not pass for 0. */
export function entryAt(values: readonly number[], position: number): number {
  const value = values[position];
  invariant(value !== undefined, 'a list by node has an entry for each');
  return value;
}
