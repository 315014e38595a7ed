// Draws values from the product's own schemas, so that a new field or a wider bound is tested with no change here.
import { z } from 'zod';
import type { Random } from '../simulation/world/random.js';

const POWERS = [7, 8, 15, 16, 20, 24, 27, 31, 32, 40, 46, 47, 48, 49, 52, 53].map((bits) => 2 ** bits);
const FRACTIONS = [Number.MIN_VALUE, Number.MAX_VALUE, 0.5, 1e-300, 1e300, -1, -0];
const CHARACTERS = [
  'a',
  '/',
  '\0',
  '\x7f',
  '\x80',
  '\xff',
  '\u0100',
  '\ufeff',
  '\uffff',
  '\u{10ffff}',
  '"',
  '9',
];
const WORDS = ['', '__proto__', 'constructor', '..', '0.a', `${'9'.repeat(15)}.${'-'.repeat(64)}`, '00.0'];
const TEXT_BYTES = [1, 2, 31, 32, 33, 255, 256, 257, 1023, 1024, 1025, 1088];
const LIST_LENGTHS = [0, 1, 1, 1, 2, 2, 3, 32, 1000];
const LEAVES = new Set(['null', 'boolean', 'literal', 'enum', 'number', 'string']);
const TRIES = 200;

/** The versions, epochs, keys and attempts that mean something to the cluster now. */
export interface Known {
  numbers: number[];
  texts: string[];
}

export class Values {
  constructor(
    private readonly random: Random,
    private readonly known: Known,
  ) {}

  /** Draws a value that `schema` accepts. Each field of `model` is kept, or replaced with the chance `strayRate`. */
  draw(schema, model?: unknown, strayRate = 1) {
    for (let tries = 0; tries < TRIES; tries++) {
      const value = this.propose(schema, tries < 3 ? model : undefined, strayRate);
      // A value whose schema has no checks of its own is valid, since each of its fields was.
      if (!schema.def.checks?.length && !LEAVES.has(schema.def.type)) return value;
      if (z.validate(schema, value)) return value;
    }
    // Chance may never bring a text of a narrow kind, such as a bucket's key.
    const known = this.known.texts.find((text) => z.validate(schema, text));
    if (known !== undefined) return known;
    throw new Error(`found no value for a schema of type ${schema.def.type}`);
  }

  private propose(schema, model, strayRate: number): unknown {
    const { random } = this;
    const { def } = schema;
    const isKept = model !== undefined && !random.chance(strayRate);
    const part = (inner, innerModel) => this.draw(inner, innerModel, strayRate);
    const list = def.type === 'pipe' ? schema.meta().item : def.element;
    if (list) {
      if (isKept) return model.map((item) => part(list, item));
      const length = Math.min(random.pick(LIST_LENGTHS), schema.meta()?.maxItems ?? Infinity);
      const few = Array.from({ length: Math.min(length, 3) }, () => part(list, model?.[0]));
      return Array.from({ length }, (_, index) => few[index % 3]);
    }
    switch (def.type) {
      case 'object':
        return Object.fromEntries(
          Object.entries(def.shape).map(([name, field]) => [name, part(field, model?.[name])]),
        );
      case 'tuple':
        return def.items.map((item, index) => part(item, model?.[index]));
      case 'union': {
        const by = def.discriminator;
        const same = def.options.find((option) => option.def.shape[by].def.values.includes(model?.[by]));
        return part(isKept && same ? same : random.pick(def.options), model);
      }
      case 'readonly':
        return part(def.innerType, model);
      case 'nullable':
        return (isKept ? model === null : random.chance(0.4))
          ? null
          : part(def.innerType, model ?? undefined);
      case 'optional':
        // If the model leaves a field out, the value usually does too.
        if (model === undefined && !random.chance(strayRate)) return undefined;
        return !isKept && random.chance(0.4) ? undefined : part(def.innerType, model);
      default:
        return isKept ? model : this.leaf(def, model);
    }
  }

  private leaf(def, model): unknown {
    const { random } = this;
    switch (def.type) {
      case 'null':
        return null;
      case 'boolean':
        return random.chance(0.5);
      case 'literal':
        return random.pick(def.values);
      case 'enum':
        return random.pick(Object.values(def.entries));
      case 'number':
        return this.number(typeof model === 'number' ? model : random.pick(this.known.numbers));
      case 'string': {
        // A random string would never have exactly the length that a hash needs.
        const [, length] = /\{(\d+)\}/.exec(def.checks?.map(({ _zod }) => _zod.def.pattern?.source)) ?? [];
        return length ? 'f'.repeat(length) : this.text();
      }
      default:
        throw new Error(`cannot draw a value of type ${def.type}`);
    }
  }

  private number(meaningful: number): number {
    const { random } = this;
    const nudge = random.pick([-1, 0, 0, 1]);
    return random.pick([
      random.below(4),
      random.below(40),
      meaningful + nudge,
      random.pick(this.known.numbers),
      random.pick(POWERS) + nudge,
      // This looks like a number in use to any code that drops the high bits.
      random.pick(POWERS) + meaningful,
      255 * 2 ** 40 + meaningful,
      random.pick(FRACTIONS),
    ]);
  }

  private text(): string {
    const { random, known } = this;
    if (random.chance(0.5))
      return random.pick(known.texts) + (random.chance(0.1) ? random.pick(CHARACTERS) : '');
    if (random.chance(0.3)) return random.pick(WORDS);
    const character = random.pick(CHARACTERS);
    return character.repeat(Math.floor(random.pick(TEXT_BYTES) / Buffer.byteLength(character)));
  }
}
