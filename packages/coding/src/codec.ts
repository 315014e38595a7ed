import { randomFillSync } from 'node:crypto';
import { BoundedCache } from './cache.js';
import { CodingError, describe, requireBytes, requireInteger } from './error.js';
import { isCanonical, requireCanonical } from './field/canonical.js';
import { type FieldName, fieldNamed } from './field/field.js';
import { LANE_BYTES } from './field/lane.js';
import { Noise } from './field/noise.js';
import type { Kernel } from './kernel/kernel.js';
import { plainKernel } from './kernel/plain.js';
import { type Decoding, decodingProgram, readRoles } from './program/decoding.js';
import { encodingProgram } from './program/encoding.js';
import { type Program, ProgramBuilder } from './program/program.js';
import { type Job, runProgram, type Shares } from './program/run.js';
import { Cauchy } from './scheme/cauchy.js';
import { liveNodes, type NodeSet, range, unconstrained } from './scheme/nodes.js';
import { type Plan, planRead, planUpdate, readHeights } from './scheme/plan.js';
import { type Shape, shareColumns } from './scheme/shape.js';
import { countColumns } from './share/columns.js';

const CACHED_PROGRAMS = 64;

export interface CodecOptions {
  /** By default 'simd' where the runtime has WebAssembly SIMD. Both give the same bytes. */
  kernel?: 'simd' | 'plain';
  /** Fills `target` with random bytes. Secrecy rests on this; the default is `crypto.randomFillSync`. */
  noise?: (target: Uint8Array) => void;
}

export interface CrossCheck {
  consistent: boolean;
  /** False when the shares have no redundancy, so that any bytes would have been consistent. */
  redundant: boolean;
  /** The node without which the rest agree, if there is exactly one such node. */
  wrong?: number;
}

/** Codes and decodes for one shape and field. Keep it: it caches what it compiles. */
export class Codec {
  readonly shape: Shape;
  readonly field: FieldName;
  readonly #kernel: Kernel;
  readonly #noise: Noise;
  readonly #cauchy: Cauchy;
  readonly #programs = new BoundedCache<Plan | string, Program>(CACHED_PROGRAMS);

  constructor(shape: Shape, field: FieldName, options: CodecOptions = {}) {
    this.shape = shape;
    this.field = field;
    this.#cauchy = new Cauchy(shape, fieldNamed(field));
    this.#kernel = plainKernel;
    this.#noise = new Noise(field, options.noise ?? randomFillSync);
  }

  /**
   * Each node's coded increment: the columns that `planUpdate` gives it. The message is padded with
   * zeros to whole stripes. Buffers from `allocate` need not be clean.
   */
  encode(
    message: Uint8Array,
    dropouts: NodeSet,
    secrecy: number,
    allocate: (bytes: number) => Uint8Array = (bytes) => new Uint8Array(bytes),
  ): Uint8Array[] {
    const plan = planUpdate(this.shape, dropouts, secrecy);
    requireBytes('the message', message);
    requireCanonical('the message', this.field, message);
    const stripes = Math.ceil(message.length / this.shape.stripeBytes);
    const targets = plan.columns.map((columns) => {
      const length = countColumns(columns) * stripes * LANE_BYTES;
      const bytes = length === 0 ? new Uint8Array(0) : allocate(length);
      return prefixOf('an allocated buffer', bytes, length);
    });
    const program = this.#programs.get(plan, () =>
      encodingProgram(this.#builder(), this.#cauchy, this.shape, dropouts, secrecy),
    );
    this.#run(program, stripes, { message, targets });
    return targets;
  }

  /** The message, in whole stripes, from the columns that `planRead` asks of each node. */
  decode(shares: Shares, dropouts: NodeSet, stripes: number, output?: Uint8Array): Uint8Array {
    const { shape } = this;
    const plan = planRead(shape, dropouts);
    requireShares(shape, shares, stripes);
    plan.columns.forEach((columns, node) => {
      if (!dropouts.has(node)) this.#requireShare(shares, node, countColumns(columns) * stripes);
    });
    const length = stripes * shape.stripeBytes;
    const message = output ?? new Uint8Array(length);
    prefixOf('the output', message, length);
    const program = this.#programs.get(plan, () =>
      this.#decoding({
        ...readRoles(shape, liveNodes(shape, dropouts)),
        heights: readHeights(shape, dropouts),
        message: 'output',
      }),
    );
    this.#run(program, stripes, { message, sources: shares });
    return message;
  }

  /** The exact share of `node`, noise included, from the whole shares of `readThreshold` others. */
  rebuild(shares: Shares, node: number, stripes: number): Uint8Array {
    requireInteger('a node', node, 0, this.shape.nodes - 1);
    const sources = this.#wholeShares(shares, stripes, node);
    for (const source of sources)
      requireCanonical(`shares[${source}]`, this.field, shares[source] as Uint8Array);
    const targets = this.#recompute(shares, stripes, sources, [node], unconstrained(this.shape, [node]));
    return targets[node] as Uint8Array;
  }

  /** Whether whole shares, at least `readThreshold` of them, can all come from one coding. */
  crossCheck(shares: Shares, stripes: number): CrossCheck {
    const { shape } = this;
    const nodes = this.#wholeShares(shares, stripes);
    const spareInner = shape.pieces > 0 && unconstrained(shape, nodes).length > shape.inner.base;
    const redundant = stripes > 0 && (nodes.length > shape.readThreshold || spareInner);
    if (this.#agree(shares, stripes, nodes)) return { consistent: true, redundant };

    const [wrong, another] = nodes.filter((node) =>
      this.#agree(
        shares,
        stripes,
        nodes.filter((other) => other !== node),
      ),
    );
    return wrong === undefined || another !== undefined
      ? { consistent: false, redundant }
      : { consistent: false, redundant, wrong };
  }

  /** Any symbols on the first `base` holders of a staircase are a coding, and they fix all the others. */
  #agree(shares: Shares, stripes: number, nodes: readonly number[]): boolean {
    const { shape } = this;
    if (!nodes.every((node) => isCanonical(this.field, shares[node] as Uint8Array))) return false;
    const outer = nodes.slice(shape.outer.base);
    const inner = shape.pieces > 0 ? unconstrained(shape, nodes).slice(shape.inner.base) : [];
    if (outer.length + inner.length === 0) return true;

    const expected = this.#recompute(shares, stripes, nodes, outer, inner);
    const matches = (node: number, start: number, end?: number): boolean =>
      Buffer.compare(
        (expected[node] as Uint8Array).subarray(start, end),
        (shares[node] as Uint8Array).subarray(start, end),
      ) === 0;
    const outerBytes = shape.staircaseColumns * stripes * LANE_BYTES;
    return (
      outer.every((node) => matches(node, 0, outerBytes)) && inner.every((node) => matches(node, outerBytes))
    );
  }

  /** Shares with the outer columns of the `outer` nodes and the inner columns of the `inner` nodes. */
  #recompute(
    shares: Shares,
    stripes: number,
    sources: readonly number[],
    outer: number[],
    inner: number[],
  ): Shares {
    const { shape } = this;
    const program = this.#programs.get(`${sources} ${outer} ${inner}`, () =>
      this.#decoding({
        heights: { outer: shape.readThreshold - shape.slack, inner: 1 },
        outer: outer.length > 0 ? { sources, targets: outer } : undefined,
        inner: { sources: unconstrained(shape, sources), targets: inner },
        message: 'unused',
      }),
    );
    const targets = range(0, shape.nodes).map((node) =>
      outer.includes(node) || inner.includes(node)
        ? new Uint8Array(shareColumns(shape, node) * stripes * LANE_BYTES)
        : undefined,
    );
    this.#run(program, stripes, { sources: shares, targets });
    return targets;
  }

  #wholeShares(shares: Shares, stripes: number, except?: number): number[] {
    const { shape } = this;
    requireShares(shape, shares, stripes);
    const nodes = range(0, shape.nodes).filter((node) => node !== except && shares[node] !== undefined);
    if (nodes.length < shape.readThreshold) {
      const which = except === undefined ? 'nodes' : 'other nodes';
      throw new CodingError(
        `whole shares of ${shape.readThreshold} ${which} are needed, got ${nodes.length}`,
      );
    }
    for (const node of nodes) {
      requireBytes(
        `shares[${node}]`,
        shares[node] as Uint8Array,
        shareColumns(shape, node) * stripes * LANE_BYTES,
      );
    }
    return nodes;
  }

  #requireShare(shares: Shares, node: number, lanes: number): void {
    const [name, bytes] = [`shares[${node}]`, shares[node] as Uint8Array];
    requireBytes(name, bytes, lanes * LANE_BYTES);
    requireCanonical(name, this.field, bytes);
  }

  #builder(): ProgramBuilder {
    return new ProgramBuilder((matrix) => this.#kernel.compile(fieldNamed(this.field), matrix));
  }

  #decoding(decoding: Decoding): Program {
    return decodingProgram(this.#builder(), this.#cauchy, this.shape, decoding);
  }

  #run(program: Program, stripes: number, data: Pick<Job, 'message' | 'sources' | 'targets'>): void {
    const { message, sources, targets } = data;
    const { stripeSymbols } = this.shape;
    runProgram(this.#kernel, program, {
      stripes,
      stripeSymbols,
      message,
      sources,
      targets,
      noise: this.#noise,
    });
  }
}

function requireShares(shape: Shape, shares: Shares, stripes: number): void {
  requireInteger('stripes', stripes, 0);
  if (!Array.isArray(shares)) throw new CodingError(`shares must be an array, got ${describe(shares)}`);
  if (shares.length > shape.nodes) {
    throw new CodingError(`there are ${shape.nodes} nodes, got ${shares.length} shares`);
  }
}

function prefixOf(name: string, bytes: Uint8Array, length: number): Uint8Array {
  requireBytes(name, bytes);
  if (bytes.length < length) throw new CodingError(`${name} must hold ${length} bytes, got ${bytes.length}`);
  return bytes.length === length ? bytes : bytes.subarray(0, length);
}
