import { LANE_BYTES } from '../field/lane.js';
import type { Noise } from '../field/noise.js';
import { type Kernel, RESERVED_BYTES } from '../kernel/kernel.js';
import type { Program, Step } from './program.js';

/** Half of a typical second-level cache: a batch is copied in, coded and copied out while it is warm. */
const BATCH_BYTES = 512 * 1024;

export type Shares = readonly (Uint8Array | undefined)[];

export interface Job {
  readonly stripes: number;
  /** Read, with zeros past its end, or written, as the program says. */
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

export function runProgram(kernel: Kernel, program: Program, stripeSymbols: number, job: Job): void {
  const { message } = job;
  // The message passes through the slots after its own while it is transposed.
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

function transfer(step: Step & { kind: 'load' | 'store' }, job: Job, batch: Batch): void {
  const { memory } = batch;
  const share = (step.kind === 'load' ? job.sources : job.targets)?.[step.node] as Uint8Array;
  // Where the batch is the whole job, neighbouring columns are neighbours on both sides.
  const columnsPerRun = batch.stripes === job.stripes ? step.count : 1;
  const length = columnsPerRun * batch.stripes * LANE_BYTES;
  for (let i = 0; i < step.count; i += columnsPerRun) {
    const inMemory = RESERVED_BYTES + (step.slot + i) * batch.stripes * LANE_BYTES;
    const inShare = ((step.column + i) * job.stripes + batch.firstStripe) * LANE_BYTES;
    if (step.kind === 'load') memory.set(share.subarray(inShare, inShare + length), inMemory);
    else share.set(memory.subarray(inMemory, inMemory + length), inShare);
  }
}
