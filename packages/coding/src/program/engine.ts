import { BoundedCache } from '../cache.js';
import type { Field } from '../field/field.js';
import type { Kernel } from '../kernel/kernel.js';
import { Cauchy } from '../scheme/cauchy.js';
import type { Plan } from '../scheme/plan.js';
import type { Shape } from '../scheme/shape.js';
import { type Program, ProgramBuilder } from './program.js';
import { type Job, runProgram } from './run.js';

const CACHED_PROGRAMS = 128;

/** Builds, keeps and runs the programs of one shape and field. */
export class Engine {
  readonly shape: Shape;
  readonly field: Field;
  private readonly kernel: Kernel;
  private readonly cauchy: Cauchy;
  private readonly programs = new BoundedCache<Plan | string, Program>(CACHED_PROGRAMS);

  constructor(shape: Shape, field: Field, kernel: Kernel) {
    this.shape = shape;
    this.field = field;
    this.kernel = kernel;
    this.cauchy = new Cauchy(shape, field);
  }

  /** Runs the program known by `key`, which `build` makes if it is not at hand. */
  run(key: Plan | string, build: (builder: ProgramBuilder, cauchy: Cauchy) => Program, job: Job): void {
    const program = this.programs.get(key, () =>
      build(new ProgramBuilder((matrix) => this.kernel.compile(this.field, matrix)), this.cauchy),
    );
    runProgram(this.kernel, program, this.shape.stripeSymbols, job);
  }
}
