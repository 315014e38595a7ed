import type { Matrix } from '../field/matrix.js';
import type { Multiply } from '../kernel/kernel.js';
import type { Block } from '../scheme/staircase.js';

/**
 * Steps move whole rows of blocks, so a program is short however long the stripe is. They work on
 * slots: a slot holds one symbol of every stripe in a batch. The message is in the first L slots.
 */
export type Step =
  | { kind: 'copy'; to: number; from: number; count: number }
  | { kind: 'noise'; to: number; count: number }
  | { kind: 'multiply'; multiply: Multiply; slots: readonly number[]; count: number }
  /** Between slots and a node's bytes, where `column` counts only the columns that those bytes hold. */
  | { kind: 'load' | 'store'; slot: number; node: number; column: number; count: number };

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
  private readonly compile: (matrix: Matrix) => Multiply;
  private readonly compiled = new Map<string, Multiply>();
  private free = 0;
  private slots = 0;

  constructor(compile: (matrix: Matrix) => Multiply) {
    this.compile = compile;
  }

  add(step: Step): void {
    if (step.count > 0) this.steps.push(step);
  }

  /** Every piece uses the same matrices, so each is built once, under its `name`. */
  multiply(name: string, matrix: () => Matrix, slots: readonly number[], count: number): void {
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
