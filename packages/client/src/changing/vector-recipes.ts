// The changes to vectors. A contribution is an update in a prime field, so the nodes add it to the sum without seeing it.
import { chooseField, packVector, vectorBytes } from '@rdcds/coding';
import { clipToNorm, storedFormat, weigh } from '@rdcds/coding/weighted';
import {
  checkTerms,
  type ObjectRecord,
  originOf,
  Placement,
  RdcdsError,
  SINCE_FORMAT,
  type VectorState,
  withoutUndefined,
  wrongType,
} from '@rdcds/protocol';
import { asArgumentCheck, timeOf } from '../api/arguments.js';
import type { AddOptions, VectorOptions } from '../api/options.js';
import { errorOf, existing } from '../catalog/records.js';
import { type Input, watchBuffer } from './input.js';
import { slicePieces, zeroPieces } from './pieces.js';
import { incrementAt, type Recipe } from './recipes.js';

const DEFAULT_MAX_CONTRIBUTIONS = 10_000;
/** For a vector that names its contributors. A sum of one contribution would be that contribution. */
const DEFAULT_MIN_NAMED = 2;

/** A new vector is stored as zeros under noise. Its first contribution is then as well hidden at rest as any later one. */
export function createRecipe(options: VectorOptions): Recipe {
  const named = options.contributors?.toSorted();
  const { length, limit, scale = 1, maxWeight, form } = options;
  const { maxContributions = named?.length ?? DEFAULT_MAX_CONTRIBUTIONS } = options;
  const most = Math.min(maxContributions, named?.length ?? maxContributions);
  const { minContributions = named ? Math.min(DEFAULT_MIN_NAMED, most) : 0 } = options;
  const plain = { length, limit, scale, maxContributions };
  asArgumentCheck('vector', () => chooseField(plain));
  const stored = storedFormat({ ...plain, maxWeight });
  const field = asArgumentCheck(`vector, whose limit counts ${maxWeight} times for the greatest weight`, () =>
    chooseField(stored),
  );
  if (minContributions > most) {
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `Invalid vector: it would need ${minContributions} contributions to close, but take at most ${most}.`,
      { details: { argument: 'options.minContributions', limit: most } },
    );
  }
  const deadline = options.deadline === undefined ? undefined : timeOf(options.deadline);
  const format = withoutUndefined({ field, ...plain, minContributions, maxWeight, deadline });
  const hasRules = (named ?? maxWeight ?? deadline ?? form) !== undefined;
  // A deadline is often counted from now, so a repeat may give another. The first one stays.
  const rules = hasRules ? [named, maxWeight, deadline !== undefined, form] : [];
  const size = vectorBytes(field, stored.length);
  return {
    kind: 'create',
    format: hasRules ? SINCE_FORMAT.sumRules : undefined,
    parameters: [length, limit, scale, maxContributions, minContributions, ...rules],
    async stage({ context: { coder }, stager }) {
      await stager.stage({
        field,
        pieces: zeroPieces(coder, new Placement(coder.layout), [[0, size]]),
        totalBytes: size,
      });
      return { kind: 'create', size, format, ...withoutUndefined({ named, form }) };
    },
  };
}

/** Creates the copy of a vector that is moving from another group. `input` is its sum so far. */
export function vectorCopyRecipe(
  input: Input,
  { contributions: _, closed: __, ...format }: VectorState,
  { named, form }: ObjectRecord,
): Recipe {
  return {
    kind: 'create',
    input,
    stage: async ({ context, stager }) => ({
      kind: 'create',
      size: await stager.stage({ ...incrementAt(context.coder, input, 0), field: format.field }),
      format,
      ...withoutUndefined({ named, form }),
    }),
  };
}

export function addRecipe(key: string, given: ArrayLike<number | bigint>, options: AddOptions): Recipe {
  const { weight, clip } = options;
  const clipped =
    clip === undefined ? undefined : asArgumentCheck('contribution', () => clipToNorm(given, clip));
  const values = clipped ? () => clipped : keepValues(given);
  const { minOthers, among } = options.terms ?? {};
  const terms =
    (minOthers ?? among) === undefined
      ? undefined
      : withoutUndefined({ minOthers, among: among && [...among] });
  let firstSeen: number | undefined;
  return {
    kind: 'add',
    values,
    format: terms && SINCE_FORMAT.sumRules,
    parameters: weight,
    async stage({ context: { coder }, stager, record: found }) {
      const record = existing({ key }, found);
      const { vector, created } = record;
      if (!vector) throw errorOf(wrongType(record));
      // A later try must not add to a new vector of the same key, which may be the sum of another round.
      firstSeen ??= originOf(record);
      if (firstSeen !== originOf(record))
        throw new RdcdsError('CONFLICT', 'The vector was replaced meanwhile. Nothing was added.', {
          details: { key },
        });
      const unmet = checkTerms(record, terms);
      if (unmet) throw new RdcdsError('CONFLICT', unmet.message, { details: unmet.details });
      const contribution = values();
      const packed = asArgumentCheck('contribution', () =>
        packVector(
          vector.field,
          storedFormat(vector),
          weigh(vector, contribution, weight),
          coder.pools.plain.take,
        ),
      );
      const pieces = slicePieces(coder, new Placement(coder.layout), packed, 0, false);
      await stager.stage({ field: vector.field, pieces, totalBytes: packed.length });
      coder.pools.plain.give(packed);
      return { kind: 'add', created, ...(terms && { terms }) };
    },
  };
}

/**
 * The values are read only after the look-up, by when the caller may have changed them. So a plain array is copied, and a
 * typed array, which may be large, is checked for changes.
 */
function keepValues(values: ArrayLike<number | bigint>): () => ArrayLike<number | bigint> {
  const kept = Array.isArray(values) ? values.slice() : values;
  const checkUnchanged = ArrayBuffer.isView(values) ? watchBuffer(values) : undefined;
  return () => {
    checkUnchanged?.();
    return kept;
  };
}
