import { chooseField, packVector, vectorBytes } from '@rdcds/coding';
import { RdcdsError, wrongType } from '@rdcds/protocol';
import type { VectorOptions } from '../options.js';
import { existing } from '../records.js';
import type { Session } from '../session.js';
import { asArgumentCheck } from '../task.js';
import type { Recipe } from './change.js';
import { slicePieces, zeroPieces } from './pieces.js';
import { watchBuffer } from './source.js';

const DEFAULT_MAX_CONTRIBUTIONS = 10_000;

/** A new vector is zero under noise, so that its first contribution is as hidden at rest as any. */
export function createRecipe(session: Session, options: VectorOptions): Recipe {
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
      `Invalid vector: minContributions ${minContributions} is more than maxContributions ${maxContributions}.`,
    );
  }
  const size = vectorBytes(field, length);
  return {
    kind: 'create',
    async stage(upload) {
      await upload.send({ field, pieces: zeroPieces(session, size), totalBytes: size });
      return {
        kind: 'create',
        size,
        format: { field, length, limit, scale, maxContributions, minContributions },
      };
    },
  };
}

export function addRecipe(session: Session, key: string, values: ArrayLike<number | bigint>): Recipe {
  let intended: number | undefined;
  // They are read only once the vector's format is known, by when the caller may have reused them.
  const contribution = Array.isArray(values) ? values.slice() : values;
  const checkUnchanged = ArrayBuffer.isView(values) ? watchBuffer(values) : undefined;
  return {
    kind: 'add',
    async stage(upload, found) {
      const record = existing(key, found);
      const { vector, created } = record;
      if (!vector) throw new RdcdsError('INVALID_ARGUMENT', wrongType(record).message);
      intended ??= created;
      // A contribution to one round must not slip into the next.
      if (intended !== created)
        throw new RdcdsError('CONFLICT', 'The vector was replaced meanwhile. Nothing was added.');
      checkUnchanged?.();
      const packed = asArgumentCheck('contribution', () =>
        packVector(vector.field, vector, contribution, session.pool.take),
      );
      const pieces = slicePieces(session, packed, 0, false);
      await upload.send({ field: vector.field, pieces, totalBytes: packed.length });
      session.pool.give(packed);
      return { kind: 'add', created };
    },
  };
}

export const closeRecipe: Recipe = { kind: 'close', stage: async () => ({ kind: 'close' }) };
