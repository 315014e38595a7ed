import { addBytes } from '@rdcds/coding';
import { ObjectReader } from '../reads/object-reader.js';
import { existing, outOfRange } from '../records.js';
import type { Session } from '../session.js';
import type { Recipe } from './change.js';
import { type Piece, piecesOf } from './pieces.js';
import type { Source } from './source.js';
import type { Increment } from './upload.js';

/** An update of the all-zero object, which replaces the old one. */
export function putRecipe(session: Session, source: Source): Recipe {
  return {
    kind: 'put',
    source,
    stage: async (upload) => ({ kind: 'put', size: await upload.send(incrementAt(session, source, 0)) }),
  };
}

/** Needs no read, since what lies past the end is zero. */
export function appendRecipe(session: Session, source: Source): Recipe {
  return {
    kind: 'append',
    source,
    async stage(upload, record) {
      const from = record?.size ?? 0;
      const size = from + (await upload.send(incrementAt(session, source, from)));
      return { kind: 'append', created: record?.created ?? 0, from, size };
    },
  };
}

/** The paper's update: blind, so it needs only the object that it was coded for. */
export function updateRecipe(session: Session, key: string, source: Source, offset: number): Recipe {
  return {
    kind: 'update',
    source,
    async stage(upload, found) {
      const record = existing(key, found);
      const checkEnd = (end: number): void => {
        if (end > record.size) throw outOfRange(record, `The increment reaches to byte ${end}`);
      };
      checkEnd(offset + (source.whole?.length ?? 0));
      await upload.send({
        prepare: async ({ end }) => checkEnd(end),
        ...incrementAt(session, source, offset),
      });
      return { kind: 'update', created: record.created };
    },
  };
}

/** Sends the difference from the old bytes, for every stripe of the range, changed or not. */
export function writeRecipe(session: Session, key: string, source: Source, offset: number): Recipe {
  return {
    kind: 'write',
    source,
    async stage(upload, found, task) {
      const record = existing(key, found);
      if (offset > record.size) throw outOfRange(record, `Offset ${offset} is past the end`);
      const reader = new ObjectReader(session, task, record);
      try {
        const increment = incrementAt(session, source, offset, true);
        const bytes = await upload.send({
          prepare: (piece) => subtractOld(session, reader, piece),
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

export const deleteRecipe: Recipe = { kind: 'delete', stage: async () => ({ kind: 'delete' }) };

function incrementAt(session: Session, source: Source, offset: number, mutable = false): Increment {
  return {
    field: 'gf256',
    pieces: piecesOf(session, source, offset, mutable),
    totalBytes: source.whole?.length,
  };
}

async function subtractOld({ layout, pool }: Session, reader: ObjectReader, piece: Piece): Promise<void> {
  const length = Math.min(piece.end, reader.record.size) - piece.start;
  if (length <= 0) return;
  const old = pool.take(length);
  await reader.readInto({ start: piece.start, end: piece.start + length }, () => old);
  const at = piece.start % layout.stripeBytes;
  addBytes('gf256', piece.message.subarray(at, at + length), old);
  pool.give(old);
}
