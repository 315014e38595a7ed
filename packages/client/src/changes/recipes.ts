// What each kind of change uploads, and on what its commit depends.
import { addBytes, chooseField, packVector, vectorBytes } from '@rdcds/coding';
import {
  computedStampOf,
  fieldOf,
  MAX_OBJECT_BYTES,
  type ObjectRecord,
  type Operation,
  RdcdsError,
  SINCE_FORMAT,
  type Slot,
  type VectorState,
  wrongType,
} from '@rdcds/protocol';
import type { Cluster } from '../cluster/cluster.js';
import type { Coder } from '../coder.js';
import { plainLimitBytes } from '../mask.js';
import type { VectorOptions } from '../options.js';
import { Placement } from '../placement.js';
import { ObjectReader } from '../reads/object-reader.js';
import type { ReaderParts } from '../reads/share-source.js';
import { existing, outOfRange, WHOLE } from '../records.js';
import { asArgumentCheck } from '../task.js';
import type { Recipe } from './changes.js';
import type { Increment } from './delivery.js';
import { compactPieces, type Piece, piecesOf, slicePieces, zeroPieces } from './pieces.js';
import { type Source, watchBuffer } from './source.js';

const DEFAULT_MAX_CONTRIBUTIONS = 10_000;

interface ContentParts {
  cluster: Cluster;
  coder: Coder;
}

/** Adds the data to a new object of zeros, which replaces the old one. */
export function putRecipe(parts: ContentParts, source: Source, compact: boolean): Recipe {
  return {
    kind: 'put',
    source,
    format: compact ? SINCE_FORMAT.compact : undefined,
    perform: async (delivery) => ({
      kind: 'put',
      size: await delivery.send(
        compact ? await compactIncrement(parts, source) : incrementAt(parts.coder, source, 0),
      ),
    }),
  };
}

/** Coded like an object of its own. Only its commit gives it a place in the upload. */
export function partRecipe(put: Recipe, upload: Slot, number: number): Recipe {
  return {
    ...put,
    kind: 'part',
    slot: upload,
    async perform(...parameters) {
      const { size } = (await put.perform(...parameters)) as Operation & { kind: 'put' };
      return { kind: 'part', number, size };
    },
  };
}

/** Needs no read, since what lies past the end is zero. */
export function appendRecipe(coder: Coder, source: Source): Recipe {
  return {
    kind: 'append',
    source,
    async perform(delivery, record) {
      const from = record?.size ?? 0;
      const size = from + (await delivery.send(incrementAt(coder, source, from, record)));
      return { kind: 'append', created: record?.created ?? 0, from, size };
    },
  };
}

/** The paper's update. It reads nothing, so it commits as long as the object has not been replaced. */
export function updateRecipe(coder: Coder, key: string, source: Source, offset: number): Recipe {
  return {
    kind: 'update',
    source,
    range: rangeOf(source, offset),
    async perform(delivery, found) {
      const record = existing({ key }, found);
      const checkEnd = (end: number): void => {
        if (end > record.size) throw outOfRange(record, `The increment reaches to byte ${end}`);
      };
      checkEnd(offset + (source.whole?.length ?? 0));
      await delivery.send({
        prepare: async ({ end }) => checkEnd(end),
        ...incrementAt(coder, source, offset, record),
      });
      return { kind: 'update', created: record.created };
    },
  };
}

/** Sends the difference from the old bytes, for every stripe of the range, changed or not. */
export function writeRecipe(parts: ReaderParts, key: string, source: Source, offset: number): Recipe {
  return {
    kind: 'write',
    source,
    range: rangeOf(source, offset),
    async perform(delivery, found, task) {
      const record = existing({ key }, found);
      if (offset > record.size) throw outOfRange(record, `Offset ${offset} is past the end`);
      const reader = new ObjectReader(parts, task, record, parts.catalog.verify);
      try {
        const increment = incrementAt(parts.coder, source, offset, record, true);
        const bytes = await delivery.send({
          prepare: (piece) => subtractOld(parts.coder, reader, piece),
          ...increment,
        });
        const { created, version } = record;
        return { kind: 'write', created, version, size: Math.max(record.size, offset + bytes) };
      } finally {
        reader.close();
      }
    },
  };
}

/** For a change that only the catalog takes part in. */
export function commitRecipe(operation: Operation, slot?: Slot): Recipe {
  return { kind: operation.kind, slot, perform: async () => operation };
}

/** It commits only while the computed attributes that it seals again still hold. */
export function labelRecipe(slot?: Slot): Recipe {
  return {
    kind: 'label',
    slot,
    perform: async (_, record) => ({ kind: 'label', computedStamp: computedStampOf(record) }),
  };
}

/** A new vector is zero under noise, so that its first contribution is as hidden at rest as any. */
export function createRecipe(coder: Coder, options: VectorOptions): Recipe {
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
    async perform(delivery) {
      await delivery.send({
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

/** A mover's copy of a vector, whose sum is in `source`. */
export function vectorCopyRecipe(
  coder: Coder,
  source: Source,
  { contributions: _, closed: __, ...format }: VectorState,
): Recipe {
  return {
    kind: 'create',
    source,
    perform: async (delivery) => ({
      kind: 'create',
      size: await delivery.send({ ...incrementAt(coder, source, 0), field: format.field }),
      format,
    }),
  };
}

/** The values are read only once the vector's format is known, by when the caller may have reused them. */
export function keepValues(values: ArrayLike<number | bigint>): () => ArrayLike<number | bigint> {
  const kept = Array.isArray(values) ? values.slice() : values;
  const checkUnchanged = ArrayBuffer.isView(values) ? watchBuffer(values) : undefined;
  return () => {
    checkUnchanged?.();
    return kept;
  };
}

export function addRecipe(coder: Coder, key: string, values: () => ArrayLike<number | bigint>): Recipe {
  let intended: number | undefined;
  return {
    kind: 'add',
    async perform(delivery, found) {
      const record = existing({ key }, found);
      const { vector, created } = record;
      if (!vector) throw new RdcdsError('INVALID_ARGUMENT', wrongType(record).message);
      intended ??= created;
      // A contribution to one round must not slip into the next.
      if (intended !== created)
        throw new RdcdsError('CONFLICT', 'The vector was replaced meanwhile. Nothing was added.');
      const contribution = values();
      const packed = asArgumentCheck('contribution', () =>
        packVector(vector.field, vector, contribution, coder.pool.take),
      );
      const pieces = slicePieces(coder, new Placement(coder.layout), packed, 0, false);
      await delivery.send({ field: vector.field, pieces, totalBytes: packed.length });
      coder.pool.give(packed);
      return { kind: 'add', created };
    },
  };
}

/** Zero under new noise changes no byte, and hides the object from more nodes than before. */
export function refreshRecipe(coder: Coder, key: string, slot?: Slot): Recipe {
  return {
    kind: 'refresh',
    slot,
    range: WHOLE,
    async perform(delivery, found) {
      const record = existing({ key }, found);
      const { created, size } = record;
      const placement = new Placement(coder.layout, record);
      const pieces = zeroPieces(coder, placement, placement.exposed(size));
      await delivery.send({ field: fieldOf(record), pieces, totalBytes: undefined });
      // Its keys and plain parts count as deep already. The commit fails if more has become weak since.
      if (record.masked) delivery.touched = record.changed?.weak ?? [];
      return { kind: 'refresh', created, size };
    },
  };
}

function incrementAt(
  coder: Coder,
  source: Source,
  offset: number,
  record?: ObjectRecord,
  mutable = false,
): Increment {
  return {
    field: 'gf256',
    pieces: piecesOf(coder, new Placement(coder.layout, record), source, offset, mutable),
    totalBytes: source.whole?.length,
  };
}

async function compactIncrement({ cluster, coder }: ContentParts, source: Source): Promise<Increment> {
  const limitBytes = plainLimitBytes(cluster.shape);
  if (Number.isFinite(limitBytes)) await source.hold(limitBytes);
  if ((source.whole?.length ?? Number.POSITIVE_INFINITY) <= limitBytes) return incrementAt(coder, source, 0);
  const keyStripe = cluster.runtime.secretBytes(coder.layout.stripeBytes);
  return {
    field: 'gf256',
    pieces: compactPieces(coder, source, keyStripe),
    totalBytes: source.whole?.length,
  };
}

function rangeOf(source: Source, offset: number): [number, number] {
  return [offset, offset + (source.whole?.length ?? MAX_OBJECT_BYTES)];
}

async function subtractOld({ pool }: Coder, reader: ObjectReader, piece: Piece): Promise<void> {
  const length = Math.min(piece.end, reader.record.size) - piece.start;
  if (length <= 0) return;
  const old = pool.take(length);
  await reader.readInto(reader.placement.firstSpan(piece.start, piece.start + length), () => old);
  addBytes('gf256', piece.message.subarray(piece.skip, piece.skip + length), old);
  pool.give(old);
}
