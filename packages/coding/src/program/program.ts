// A program is an encoding or a decoding, as a list of steps for a kernel. It is built once and cached, so it must
// not depend on the data.

import { BoundedCache } from '../cache.js';
import { Disagreement } from '../error.js';
import { type Field, LANE_BYTES } from '../field/field.js';
import type { Matrix } from '../field/matrix.js';
import type { Noise } from '../field/noise.js';
import { invariant } from '../invariant.js';
import { type Kernel, type Multiply, RESERVED_BYTES } from '../kernel/kernel.js';
import { Cauchy } from '../scheme/cauchy.js';
import type { Block, Plan } from '../scheme/plan.js';
import type { Shape } from '../scheme/shape.js';

/**
 * Steps move whole rows of blocks, so a program is short however long the stripe is. They work on
 * slots: a slot holds one symbol of every stripe in a batch. The message is in the first L slots.
 */
export type Step =
  | { kind: 'copy'; to: number; from: number; count: number }
  | { kind: 'noise'; to: number; count: number }
  | { kind: 'multiply'; multiply: Multiply; slots: readonly number[]; count: number }
  | Transfer;

/**
 * Moves symbols between slots and a node's bytes. `column` counts only the columns that those bytes hold. A `check`
 * compares the two instead, and ends the program if they differ.
 */
interface Transfer {
  kind: 'load' | 'store' | 'check';
  slot: number;
  node: number;
  column: number;
  count: number;
}

export interface Program {
  readonly steps: readonly Step[];
  readonly slots: number;
  /** Whether the message is read before the steps, or written after them. */
  readonly message: 'input' | 'output' | 'unused';
}

/** A block whose rows lie one after another from `slot` on, so that its data is a single run. */
export interface PlacedBlock extends Block {
  readonly slot: number;
}

export function rowSlot(block: PlacedBlock, row: number): number {
  return block.slot + row * block.width;
}

export class ProgramBuilder {
  private readonly steps: Step[] = [];
  private readonly compiled = new Map<string, Multiply>();
  private free = 0;
  private slots = 0;

  constructor(private readonly compile: (matrix: Matrix) => Multiply) {}

  add(step: Step): void {
    if (step.count > 0) this.steps.push(step);
  }

  /** Adds a multiplication. Every piece uses the same matrices, so each is compiled only once for its `name`. */
  multiply(name: string, matrix: () => Matrix, slots: readonly number[], count: number): void {
    invariant(slots.length <= addresses.length, "a matrix's runs fit the kernel's table of addresses");
    invariant(
      slots.every((slot) => slot + count <= this.free),
      'a step uses only allocated slots',
    );
    const multiply = this.compiled.get(name) ?? this.compile(matrix());
    this.compiled.set(name, multiply);
    this.add({ kind: 'multiply', multiply, slots, count });
  }

  allocate(count: number): number {
    this.free += count;
    this.slots = Math.max(this.slots, this.free);
    return this.free - count;
  }

  place(blocks: readonly Block[], extraRows: number): PlacedBlock[] {
    return blocks.map((block) => ({
      ...block,
      slot: this.allocate((block.height + extraRows) * block.width),
    }));
  }

  /** Frees the slots that `build` allocates, for later steps to use again. */
  scope(build: () => void): void {
    const free = this.free;
    build();
    this.free = free;
  }

  finish(message: Program['message']): Program {
    return { steps: this.steps, slots: this.slots, message };
  }
}

/** This is half of a typical second-level cache, so that a batch stays cached from its copy in to its copy out. */
const BATCH_BYTES = 512 * 1024;

export type Shares = readonly (Uint8Array | undefined)[];

export interface Job {
  readonly stripes: number;
  /** An encoding reads this, and takes bytes past its end as zeros. A decoding writes it. */
  readonly message?: Uint8Array;
  readonly sources?: Shares;
  readonly targets?: Shares;
  readonly noise?: Noise;
}

interface Batch {
  readonly memory: Uint8Array;
  readonly firstStripe: number;
  readonly stripes: number;
}

const addresses = new Int32Array(RESERVED_BYTES / 4);

function runProgram(kernel: Kernel, program: Program, stripeSymbols: number, job: Job): void {
  const { message } = job;
  invariant(message || program.message === 'unused', 'a program that reads or writes a message is given one');
  // Transposing the message needs as many slots again as the message itself takes.
  const slots = Math.max(program.slots, 2 * stripeSymbols);
  // An odd count keeps the rows from all falling into the same cache sets.
  const batchStripes = Math.min(job.stripes, Math.floor(BATCH_BYTES / (slots * LANE_BYTES)) | 1);
  const memory = kernel.reserve(RESERVED_BYTES + slots * batchStripes * LANE_BYTES);

  for (let firstStripe = 0; firstStripe < job.stripes; firstStripe += batchStripes) {
    const stripes = Math.min(batchStripes, job.stripes - firstStripe);
    const batch = { memory, firstStripe, stripes };
    const start = firstStripe * stripeSymbols * LANE_BYTES;
    const length = stripes * stripeSymbols * LANE_BYTES;
    const staging = stripes === 1 ? RESERVED_BYTES : RESERVED_BYTES + length;

    if (message && program.message === 'input') {
      const part = message.subarray(start, start + length);
      memory.set(part, staging);
      memory.fill(0, staging + part.length, staging + length);
      if (stripes > 1) kernel.transpose(RESERVED_BYTES, staging, stripes, stripeSymbols);
    }
    for (const step of program.steps) runStep(step, job, batch);
    if (message && program.message === 'output') {
      if (stripes > 1) kernel.transpose(staging, RESERVED_BYTES, stripeSymbols, stripes);
      message.set(memory.subarray(staging, staging + length), start);
    }
  }
}

function runStep(step: Step, job: Job, batch: Batch): void {
  const { memory } = batch;
  const slotBytes = batch.stripes * LANE_BYTES;
  const length = step.count * slotBytes;
  switch (step.kind) {
    case 'copy': {
      const from = RESERVED_BYTES + step.from * slotBytes;
      memory.copyWithin(RESERVED_BYTES + step.to * slotBytes, from, from + length);
      return;
    }
    case 'noise': {
      const to = RESERVED_BYTES + step.to * slotBytes;
      (job.noise as Noise).fill(memory.subarray(to, to + length));
      return;
    }
    case 'multiply':
      for (let i = 0; i < step.slots.length; i++)
        addresses[i] = RESERVED_BYTES + (step.slots[i] as number) * slotBytes;
      step.multiply(addresses, step.count * batch.stripes);
      return;
    default:
      transfer(step, job, batch);
  }
}

function transfer(step: Transfer, job: Job, batch: Batch): void {
  const { memory } = batch;
  const share = (step.kind === 'store' ? job.targets : job.sources)?.[step.node] as Uint8Array;
  // If the batch is the whole job, neighbouring columns are contiguous on both sides, and move in one copy.
  const columnsPerRun = batch.stripes === job.stripes ? step.count : 1;
  const length = columnsPerRun * batch.stripes * LANE_BYTES;
  for (let i = 0; i < step.count; i += columnsPerRun) {
    const inMemory = RESERVED_BYTES + (step.slot + i) * batch.stripes * LANE_BYTES;
    const inShare = ((step.column + i) * job.stripes + batch.firstStripe) * LANE_BYTES;
    if (step.kind === 'load') memory.set(share.subarray(inShare, inShare + length), inMemory);
    else if (step.kind === 'store') share.set(memory.subarray(inMemory, inMemory + length), inShare);
    else if (
      Buffer.compare(memory.subarray(inMemory, inMemory + length), share.subarray(inShare, inShare + length))
    )
      throw new Disagreement();
  }
}

const CACHED_PROGRAMS = 128;

/** Builds, keeps and runs the programs of one shape and field. */
export class Engine {
  private readonly cauchy: Cauchy;
  private readonly programs = new BoundedCache<Plan | string, Program>(CACHED_PROGRAMS);

  constructor(
    readonly shape: Shape,
    readonly field: Field,
    private readonly kernel: Kernel,
  ) {
    this.cauchy = new Cauchy(shape, field);
  }

  /** Runs the program that is cached under `key`, after making it with `build` if it is not. */
  run(key: Plan | string, build: (builder: ProgramBuilder, cauchy: Cauchy) => Program, job: Job): void {
    const program = this.programs.get(key, () =>
      build(new ProgramBuilder((matrix) => this.kernel.compile(this.field, matrix)), this.cauchy),
    );
    runProgram(this.kernel, program, this.shape.stripeSymbols, job);
  }
}
