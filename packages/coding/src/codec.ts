// Encodes and decodes for one shape and field. Arguments are checked here, so the programs and kernels
// beneath can trust them.
import { randomFillSync } from 'node:crypto';
import { CodingError, Disagreement, describe, prefixOf, requireBytes, requireInteger } from './error.js';
import { type FieldName, fieldNamed, isCanonical, LANE_BYTES, requireCanonical } from './field/field.js';
import { Noise } from './field/noise.js';
import type { Kernel } from './kernel/kernel.js';
import { plainKernel } from './kernel/plain.js';
import { simdKernel } from './kernel/simd.js';
import { hasSimd } from './kernel/wasm.js';
import { readingProgram } from './program/decoding.js';
import { encodingProgram } from './program/encoding.js';
import { Engine, type Shares } from './program/program.js';
import { type CrossCheck, crossCheckShares, rebuildShare, type WholeShares } from './redundancy.js';
import { type NodeSet, range } from './scheme/nodes.js';
import {
  type Plan,
  planRead,
  planUpdate,
  prefixColumns,
  type ReadLevel,
  readOutline,
} from './scheme/plan.js';
import { MAX_NODES, type Shape, shareColumns } from './scheme/shape.js';
import type { Chunk } from './share/chunk.js';
import { countColumns } from './share/columns.js';

/** The names are built once, so that a call that succeeds builds no strings. */
const SHARE_NAMES = range(0, MAX_NODES).map((node) => `shares[${node}]`);

export interface CodecOptions {
  /** By default 'simd' where the runtime has WebAssembly SIMD. Both give the same bytes. */
  kernel?: 'simd' | 'plain';
  /** Fills `target` with random bytes. Secrecy rests on this; the default is `crypto.randomFillSync`. */
  noise?: (target: Uint8Array) => void;
}

/** Encodes and decodes for one shape and field. Reuse an instance, because it caches the programs that it compiles. */
export class Codec {
  readonly shape: Shape;
  readonly field: FieldName;
  private readonly engine: Engine;
  private readonly noise: Noise;

  constructor(shape: Shape, field: FieldName, options: CodecOptions = {}) {
    if (shape?.outer === undefined) throw new CodingError('a codec needs a shape from createShape');
    this.shape = shape;
    this.field = field;
    this.engine = new Engine(shape, fieldNamed(field), chooseKernel(options.kernel));
    this.noise = new Noise(field, options.noise ?? randomFillSync);
  }

  /**
   * Returns each node's coded increment, which has the columns that `planUpdate` gives that node. The message is
   * padded with zeros to whole stripes. Buffers from `allocate` need not be zeroed, and may be longer than asked.
   */
  encode(
    message: Uint8Array,
    dropouts: NodeSet,
    secrecy: number,
    allocate: (bytes: number) => Uint8Array = (bytes) => new Uint8Array(bytes),
  ): Uint8Array[] {
    const { shape } = this;
    const plan = planUpdate(shape, dropouts, secrecy);
    requireBytes('the message', message);
    requireCanonical('the message', this.field, message);
    const stripes = Math.ceil(message.length / shape.stripeBytes);
    const targets = plan.columns.map((columns) => {
      const length = countColumns(columns) * stripes * LANE_BYTES;
      return length === 0 ? new Uint8Array(0) : prefixOf('an allocated buffer', allocate(length), length);
    });
    const job = { stripes, message, targets, noise: this.noise };
    this.engine.run(
      plan,
      (builder, cauchy) => encodingProgram(builder, cauchy, shape, dropouts, secrecy),
      job,
    );
    return targets;
  }

  /**
   * Decodes the columns that `planRead` names, and writes the message in whole stripes to the start of `output`.
   * With `level.verify`, it throws a `Disagreement` unless the shares pass every check.
   */
  decode(
    shares: Shares,
    dropouts: NodeSet,
    stripes: number,
    output?: Uint8Array,
    level: ReadLevel = {},
  ): Uint8Array {
    const { shape } = this;
    const plan = this.planOf(shares, dropouts, stripes, level);
    const length = stripes * shape.stripeBytes;
    const message = output ?? new Uint8Array(length);
    const job = { stripes, message: prefixOf('the output', message, length), sources: shares };
    this.engine.run(plan, (builder, cauchy) => readingProgram(builder, cauchy, shape, dropouts, level), job);
    return message;
  }

  /**
   * Computes what `node` should hold of the columns that `decode` reads for the same arguments, so that a caller
   * can find out whether that node lied. The chunk's stripes count from 0.
   */
  expectedOf(node: number, shares: Shares, dropouts: NodeSet, stripes: number, level: ReadLevel = {}): Chunk {
    const { shape } = this;
    requireInteger('a node', node, 0, shape.nodes - 1);
    this.planOf(shares, dropouts, stripes, level);
    const { depth = shape.slack, verify = 0 } = level;
    const { outer, both } = prefixColumns(shape, readOutline(shape, dropouts, depth + verify).heights);
    const columns = node < shape.constrained ? outer : both;
    const bytes = new Uint8Array(countColumns(columns) * stripes * LANE_BYTES);
    this.engine.run(
      `node ${node} without ${[...dropouts]} at ${depth} and ${verify}`,
      (builder, cauchy) => readingProgram(builder, cauchy, shape, dropouts, level, node),
      { stripes, sources: shares, targets: range(0, shape.nodes).map(() => bytes) },
    );
    return { firstStripe: 0, stripes, columns, bytes };
  }

  /** Rebuilds the exact share of `node`, noise included, from the whole shares of `readThreshold` others. */
  rebuild(shares: Shares, node: number, stripes: number): Uint8Array {
    requireInteger('a node', node, 0, this.shape.nodes - 1);
    const given = wholeShares(this.shape, shares, stripes, node);
    for (const source of given.nodes) this.requireCanonical(shares, source);
    return rebuildShare(this.engine, given, node);
  }

  /** Whether whole shares, at least `readThreshold` of them, can all come from one coding. */
  crossCheck(shares: Shares, stripes: number): CrossCheck {
    return crossCheckShares(this.engine, wholeShares(this.shape, shares, stripes));
  }

  /** Returns the plan of a read, after checking that `shares` have the lengths that it calls for. */
  private planOf(shares: Shares, dropouts: NodeSet, stripes: number, level: ReadLevel): Plan {
    const plan = planRead(this.shape, dropouts, level);
    requireShares(this.shape, shares, stripes);
    plan.columns.forEach((columns, node) => {
      if (columns.length === 0) return;
      requireLanes(shares, node, countColumns(columns) * stripes);
      if (!level.verify) this.requireCanonical(shares, node);
      else if (!isCanonical(this.field, shares[node] as Uint8Array)) throw new Disagreement();
    });
    return plan;
  }

  private requireCanonical(shares: Shares, node: number): void {
    requireCanonical(SHARE_NAMES[node] as string, this.field, shares[node] as Uint8Array);
  }
}

function chooseKernel(name: CodecOptions['kernel'] = hasSimd ? 'simd' : 'plain'): Kernel {
  if (name === 'plain') return plainKernel;
  if (name !== 'simd') throw new CodingError("the kernel must be 'simd' or 'plain'");
  if (!hasSimd) throw new CodingError("this runtime has no WebAssembly SIMD: use the kernel 'plain'");
  return simdKernel;
}

function wholeShares(shape: Shape, shares: Shares, stripes: number, except?: number): WholeShares {
  requireShares(shape, shares, stripes);
  const nodes = range(0, shape.nodes).filter((node) => node !== except && shares[node] !== undefined);
  if (nodes.length < shape.readThreshold) {
    const which = except === undefined ? 'nodes' : 'other nodes';
    throw new CodingError(`whole shares of ${shape.readThreshold} ${which} are needed, got ${nodes.length}`);
  }
  for (const node of nodes) requireLanes(shares, node, shareColumns(shape, node) * stripes);
  return { shares, nodes, stripes };
}

function requireShares(shape: Shape, shares: Shares, stripes: number): void {
  requireInteger('stripes', stripes, 0);
  if (!Array.isArray(shares)) throw new CodingError(`shares must be an array, got ${describe(shares)}`);
  if (shares.length > shape.nodes) {
    throw new CodingError(`there are ${shape.nodes} nodes, got ${shares.length} shares`);
  }
}

function requireLanes(shares: Shares, node: number, lanes: number): void {
  requireBytes(SHARE_NAMES[node] as string, shares[node] as Uint8Array, lanes * LANE_BYTES);
}
