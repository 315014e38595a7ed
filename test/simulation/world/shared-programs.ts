import type { Shape } from '@rdcds/coding';
import { Engine } from '../../../packages/coding/src/program/program.js';

/**
 * Makes all codecs of one shape and field use the programs that the first has compiled.
 * Runs cannot share the codecs themselves: the noise left in one would make a seed depend on the last.
 */
export function sharePrograms(): void {
  const engines = new Map<Shape, Record<string, Engine>>();
  const { run } = Engine.prototype;
  Engine.prototype.run = function (...parameters) {
    const byField = engines.get(this.shape) ?? {};
    engines.set(this.shape, byField);
    byField[this.field.name] ??= this;
    return run.apply(byField[this.field.name], parameters);
  };
}
