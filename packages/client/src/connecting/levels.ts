// A read's level, `verify` in the SDK, is how many lying nodes it withstands. A number is met exactly. The default,
// `auto`, is level 1, but steps down to 0 for a segment that too few nodes can serve.
import type { Shape } from '@rdcds/coding';
import { quorumOf, RdcdsError } from '@rdcds/protocol';

export type Level = number | 'auto';

/** The level for records and listings. The catalog answers only with a quorum, so `auto` never has to step down. */
export function catalogLevel(shape: Shape, level: Level): number {
  return level === 'auto' ? Math.min(1, quorumOf(shape) - 1) : level;
}

/**
 * The level for the record of a read. By default that is 2 where the shape allows, since tags catch two liars only if
 * these cannot agree on a record without tags. One more node must still be free to lie or lag.
 */
export function recordLevel(shape: Shape, level: Level): number {
  const forTags = level === 'auto' ? Math.min(2, shape.slack, quorumOf(shape) - 2) : 0;
  return Math.max(forTags, catalogLevel(shape, level));
}

/** The level for shares, as long as enough nodes serve them. */
export function shareLevel(shape: Shape, level: Level): number {
  return level === 'auto' ? Math.min(1, spareNodes(shape)) : level;
}

/** How many nodes a read can do without. Each of them may be out, or else be used to check the others. */
export function spareNodes({ nodes, readThreshold }: Shape): number {
  return nodes - readThreshold;
}

export function checkLevel(shape: Shape, level: Level): void {
  if (shareLevel(shape, level) <= spareNodes(shape)) return;
  throw new RdcdsError(
    'INVALID_ARGUMENT',
    `Verify ${level} is more than this shape allows, which is ${spareNodes(shape)}.`,
    { details: { argument: 'options.verify', limit: spareNodes(shape) } },
  );
}
