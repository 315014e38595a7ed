import { isCanonical, LANE_BYTES } from './field/field.js';
import { type Decoding, decodingProgram } from './program/decoding.js';
import type { Engine, Shares } from './program/program.js';
import { range, unconstrained } from './scheme/nodes.js';
import { type Shape, shareColumns } from './scheme/shape.js';

export interface CrossCheck {
  consistent: boolean;
  /** False when the shares have no redundancy, so that any symbols would have been consistent. */
  redundant: boolean;
  /** The node without which the rest agree, if there is exactly one such node. */
  wrong?: number;
}

/** The whole shares of `nodes`. */
export interface WholeShares {
  readonly shares: Shares;
  readonly nodes: readonly number[];
  readonly stripes: number;
}

/** The nodes whose outer columns, and those whose inner columns, are to be computed. */
interface Targets {
  readonly outer: readonly number[];
  readonly inner: readonly number[];
}

export function rebuildShare(engine: Engine, given: WholeShares, node: number): Uint8Array {
  const targets = { outer: [node], inner: unconstrained(engine.shape, [node]) };
  return recompute(engine, given, targets)[node] as Uint8Array;
}

export function crossCheckShares(engine: Engine, given: WholeShares): CrossCheck {
  const { outer, inner } = spare(engine.shape, given.nodes);
  const redundant = given.stripes > 0 && outer.length + inner.length > 0;
  if (agree(engine, given)) return { consistent: true, redundant };

  const [wrong, another] = given.nodes.filter((node) =>
    agree(engine, { ...given, nodes: given.nodes.filter((other) => other !== node) }),
  );
  const unambiguous = wrong !== undefined && another === undefined;
  return unambiguous ? { consistent: false, redundant, wrong } : { consistent: false, redundant };
}

/** Returns the nodes whose symbols are redundant: those of a staircase's first `base` holders determine the rest. */
function spare(shape: Shape, nodes: readonly number[]): Targets {
  return {
    outer: nodes.slice(shape.outer.base),
    inner: shape.pieces > 0 ? unconstrained(shape, nodes).slice(shape.inner.base) : [],
  };
}

function agree(engine: Engine, given: WholeShares): boolean {
  const { shares, nodes, stripes } = given;
  if (!nodes.every((node) => isCanonical(engine.field.name, shares[node] as Uint8Array))) return false;
  const { outer, inner } = spare(engine.shape, nodes);
  if (outer.length + inner.length === 0) return true;

  const expected = recompute(engine, given, { outer, inner });
  const matches = (node: number, start: number, end?: number): boolean => {
    const part = (of: Shares): Uint8Array => (of[node] as Uint8Array).subarray(start, end);
    return Buffer.compare(part(expected), part(shares)) === 0;
  };
  const outerBytes = engine.shape.staircaseColumns * stripes * LANE_BYTES;
  return (
    outer.every((node) => matches(node, 0, outerBytes)) && inner.every((node) => matches(node, outerBytes))
  );
}

/** Decodes every block, noise included, and codes it again for the targets. */
function recompute(engine: Engine, given: WholeShares, { outer, inner }: Targets): Shares {
  const { shape } = engine;
  const { shares, nodes, stripes } = given;
  const decoding: Decoding = {
    heights: { outer: shape.readThreshold - shape.slack, inner: 1 },
    depth: shape.slack,
    checks: false,
    outer: outer.length > 0 ? { sources: nodes, targets: outer } : undefined,
    inner: { sources: unconstrained(shape, nodes), targets: inner },
    message: 'unused',
  };
  const targets = range(0, shape.nodes).map((node) => {
    if (!outer.includes(node) && !inner.includes(node)) return undefined;
    return new Uint8Array(shareColumns(shape, node) * stripes * LANE_BYTES);
  });
  engine.run(
    `${nodes} ${outer} ${inner}`,
    (builder, cauchy) => decodingProgram(builder, cauchy, shape, decoding),
    {
      stripes,
      sources: shares,
      targets,
    },
  );
  return targets;
}
