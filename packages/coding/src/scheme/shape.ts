// A cluster's parameters, and all that follows from them. A `Shape` exists only for parameters that are valid.
import { CodingError, describe, requireInteger } from '../error.js';
import { LANE_BYTES } from '../field/field.js';

export const MAX_NODES = 32;
const MAX_STRIPE_BYTES = 16 * 2 ** 20;

export interface ShapeParameters {
  /** N in the paper. */
  readonly nodes: number;
  /** R: any this many nodes can serve a read. */
  readonly readThreshold: number;
  /** K: a constrained node holds 1/K of an object. */
  readonly storageFactor: number;
  /** S: the first this many nodes are constrained. */
  readonly constrained: number;
}

/** A row of blocks whose heights fall by one from `top` to `bottom`. */
export interface Staircase {
  readonly top: number;
  readonly bottom: number;
  /** The first row that later blocks repeat. */
  readonly base: number;
  /** How many symbols of message the staircase holds. */
  readonly symbols: number;
}

export interface Shape extends ShapeParameters {
  /** Ω: the most that an update's dropouts and secrecy may add up to. */
  readonly slack: number;
  /** P: the number of inner staircases, which only unconstrained nodes hold. */
  readonly pieces: number;
  /** L: the symbols of message in one stripe. */
  readonly stripeSymbols: number;
  readonly stripeBytes: number;
  /** L/K: the columns of any one staircase, outer or inner. */
  readonly staircaseColumns: number;
  readonly outer: Staircase;
  readonly inner: Staircase;
}

const NAMES = {
  nodes: 'nodes',
  readThreshold: 'readThreshold',
  storageFactor: 'storageFactor',
  constrained: 'constrained',
  constrainedNodes: 'constrained nodes',
};
type Names = typeof NAMES;

/** Checks the four parameters and derives the rest. Errors use `ownNames`, for a caller that has flags or labels. */
export function createShape(parameters: ShapeParameters, ownNames?: Partial<Names>): Shape {
  const names = { ...NAMES, ...ownNames };
  requireValid(parameters, names);
  const { nodes, readThreshold, storageFactor, constrained } = parameters;
  const partial = constrained < storageFactor;
  const slack = readThreshold - (partial ? constrained + 1 : storageFactor);
  const pieces = partial ? storageFactor - constrained - 1 : 0;
  const outerTop = Math.max(storageFactor, nodes - slack, readThreshold);
  const innerTop = Math.max(nodes - readThreshold + 1, readThreshold - constrained);

  const outerSymbols = lcmOfRange(storageFactor, outerTop);
  const symbols =
    pieces > 0 ? lcm(outerSymbols, BigInt(storageFactor) * lcmOfRange(1, innerTop)) : outerSymbols;
  requireWithinLimits(symbols, nodes + slack + outerTop, names);

  const stripeSymbols = Number(symbols);
  const staircaseColumns = stripeSymbols / storageFactor;
  return Object.freeze({
    nodes,
    readThreshold,
    storageFactor,
    constrained,
    slack,
    pieces,
    stripeSymbols,
    stripeBytes: stripeSymbols * LANE_BYTES,
    staircaseColumns,
    outer: Object.freeze({
      top: outerTop,
      bottom: storageFactor,
      base: readThreshold,
      symbols: stripeSymbols,
    }),
    inner: Object.freeze({
      top: innerTop,
      bottom: 1,
      base: readThreshold - constrained,
      symbols: staircaseColumns,
    }),
  });
}

/** The symbols that `node` stores per stripe. */
export function shareColumns(shape: Shape, node: number): number {
  requireInteger('a node', node, 0, shape.nodes - 1);
  return shape.staircaseColumns * (node < shape.constrained ? 1 : 1 + shape.pieces);
}

function requireValid(parameters: ShapeParameters, names: Names): void {
  if (typeof parameters !== 'object' || parameters === null) {
    throw new CodingError(`a shape must be an object, got ${describe(parameters)}`);
  }
  const { nodes, readThreshold, storageFactor, constrained } = parameters;
  requireInteger(names.nodes, nodes, 1, MAX_NODES);
  requireInteger(names.readThreshold, readThreshold, 1, nodes);
  requireInteger(names.constrained, constrained, 0, nodes);
  requireInteger(names.storageFactor, storageFactor, 1);
  if (constrained >= readThreshold && storageFactor > readThreshold) {
    throw new CodingError(
      `a read may reach only ${names.constrainedNodes}, and ${readThreshold} of them hold just ` +
        `${readThreshold}/${storageFactor} of an object: lower ${names.storageFactor} to ${readThreshold}, ` +
        `lower ${names.constrained} to ${readThreshold - 1}, or raise ${names.readThreshold}`,
    );
  }
}

function requireWithinLimits(stripeSymbols: bigint, cauchyPoints: number, names: Names): void {
  const stripeBytes = stripeSymbols * BigInt(LANE_BYTES);
  if (stripeBytes > MAX_STRIPE_BYTES) {
    throw new CodingError(
      `this shape needs a stripe of ${stripeBytes} bytes, over the limit of 16 MiB: ` +
        `use fewer nodes, or bring ${names.readThreshold}, ${names.storageFactor} and ${names.constrained} nearer to ${names.nodes}`,
    );
  }
  if (cauchyPoints > 256) {
    throw new CodingError(
      `this shape needs ${cauchyPoints} distinct field elements, and the field GF(2^8) has only 256: ` +
        `lower ${names.storageFactor}`,
    );
  }
}

function lcm(a: bigint, b: bigint): bigint {
  let [divisor, rest] = [a, b];
  while (rest > 0n) [divisor, rest] = [rest, divisor % rest];
  return (a / divisor) * b;
}

function lcmOfRange(first: number, last: number): bigint {
  let result = 1n;
  for (let n = BigInt(first); n <= last; n++) result = lcm(result, n);
  return result;
}
