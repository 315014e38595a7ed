/**
 * Asserts a rule that no input can break, so a failure is a bug. Throwing stops the node or fails the call before
 * the wrong state can reach a disk, a peer or a caller.
 */
export function invariant(holds: unknown, rule: string): asserts holds {
  if (!holds) throw new Error(`broken invariant: ${rule}`);
}
