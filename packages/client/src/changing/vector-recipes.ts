// The changes to vectors. A contribution is an update in a prime field, so the nodes add it to the sum without seeing it.
import { chooseField, packVector, vectorBytes } from '@rdcds/coding';
import { originOf, Placement, RdcdsError, type VectorState, wrongType } from '@rdcds/protocol';
import { asArgumentCheck } from '../api/arguments.js';
import type { VectorOptions } from '../api/options.js';
import { errorOf, existing } from '../catalog/records.js';
import { type Input, watchBuffer } from './input.js';
import { slicePieces, zeroPieces } from './pieces.js';
import { incrementAt, type Recipe } from './recipes.js';

const DEFAULT_MAX_CONTRIBUTIONS = 10_000;

/** A new vector is stored as zeros under noise. Its first contribution is then as well hidden at rest as any later one. */
export function createRecipe(options: VectorOptions): Recipe {
  const {
    length,
    limit,
    scale = 1,
    maxContributions = DEFAULT_MAX_CONTRIBUTIONS,
    minContributions = 0,
  } = options;
  const field = asArgumentCheck('vector', () => chooseField({ length, limit, scale, maxContributions }));
  if (minContributions > maxContributions) {
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `Invalid vector: it would need ${minContributions} contributions to close, but take at most ${maxContributions}.`,
      { details: { argument: 'options.minContributions', limit: maxContributions } },
    );
  }
  const size = vectorBytes(field, length);
  return {
    kind: 'create',
    parameters: [length, limit, scale, maxContributions, minContributions],
    async stage({ context: { coder }, stager }) {
      await stager.stage({
        field,
        pieces: zeroPieces(coder, new Placement(coder.layout), [[0, size]]),
        totalBytes: size,
      });
      return {
        kind: 'create',
        size,
        format: { field, length, limit, scale, maxContributions, minContributions },
      };
    },
  };
}

/** Creates the copy of a vector that is moving from another group. `input` is its sum so far. */
export function vectorCopyRecipe(
  input: Input,
  { contributions: _, closed: __, ...format }: VectorState,
): Recipe {
  return {
    kind: 'create',
    input,
    stage: async ({ context, stager }) => ({
      kind: 'create',
      size: await stager.stage({ ...incrementAt(context.coder, input, 0), field: format.field }),
      format,
    }),
  };
}

export function addRecipe(key: string, given: ArrayLike<number | bigint>): Recipe {
  const values = keepValues(given);
  let firstSeen: number | undefined;
  return {
    kind: 'add',
    values,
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
      const contribution = values();
      const packed = asArgumentCheck('contribution', () =>
        packVector(vector.field, vector, contribution, coder.pools.plain.take),
      );
      const pieces = slicePieces(coder, new Placement(coder.layout), packed, 0, false);
      await stager.stage({ field: vector.field, pieces, totalBytes: packed.length });
      coder.pools.plain.give(packed);
      return { kind: 'add', created };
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
