/**
 * States what no input can break, so a failure is a bug of ours. The node then stops, or fails the one call,
 * before the wrong state can reach its disk or its peers.
 */
export function invariant(holds: unknown, rule: string): asserts holds {
  if (!holds) throw new Error(`broken invariant: ${rule}`);
}
