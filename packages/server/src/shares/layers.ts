import {
  addChunk,
  type Columns,
  copyChunk,
  countColumns,
  type FieldName,
  LANE_BYTES,
  shareColumns,
  subtractColumns,
} from '@rdcds/coding/shares';
import type { BufferPool } from '@rdcds/platform';
import {
  checksumChunk,
  columnsPerChecksum,
  MAX_OBJECT_BYTES,
  matchesChecksums,
  messageOf,
  Refusal,
  type StripeRange,
  systemCodeOf,
} from '@rdcds/protocol';
import * as z from 'zod';
import type { NodeContext } from '../context.js';
import type { RowForm } from '../storage/rows.js';
import type { Blob, Blobs } from './blobs.js';

/** Some columns of some stripes of one segment. */
export interface Extent extends StripeRange {
  columns: Columns;
}

export interface StoredChunk extends Extent {
  checksums: number[];
  blob: Blob;
}

/** One committed increment. A node's share of a segment is the sum of its layers, and zero where no layer reaches. */
export interface Layer extends StoredChunk {
  version: number;
}

export const runsSchema: z.ZodType<Columns> = z.array(z.tuple([z.number(), z.number()]));

export const chunkRowSchema = z.tuple([
  z.number(),
  z.number(),
  runsSchema,
  z.array(z.number()),
  z.number(),
  z.number(),
  z.boolean(),
]);
export type ChunkRow = z.infer<typeof chunkRowSchema>;

export const CHUNK_FORM: RowForm<StoredChunk, ChunkRow> = {
  schema: chunkRowSchema,
  toRow({ firstStripe, stripes, columns, checksums, blob }) {
    return [firstStripe, stripes, columns, checksums, blob.id, blob.bytes, blob.inline];
  },
  fromRow([firstStripe, stripes, columns, checksums, id, bytes, inline]) {
    return { firstStripe, stripes, columns, checksums, blob: { id, bytes, inline } };
  },
};

export function layerOf(
  { firstStripe, stripes, columns, checksums, blob }: StoredChunk,
  version: number,
  shiftStripes = 0,
): Layer {
  return { firstStripe: firstStripe + shiftStripes, stripes, columns, checksums, blob, version };
}

export interface CheckedBytes {
  bytes: Uint8Array;
  checksums: number[];
}

/** These errors mean that the node is short of a resource, and not that the data is damaged. */
const TRANSIENT_ERRORS = ['EMFILE', 'ENFILE', 'ENOMEM', 'EAGAIN'];

export class UnreadableLayer extends Error {}

export function bytesOf({ stripes, columns }: Extent): number {
  return stripes * countColumns(columns) * LANE_BYTES;
}

/** Reads layers, and verifies every byte against its checksum. */
export class LayerReader {
  constructor(
    private readonly blobs: Blobs,
    private readonly pool: BufferPool,
  ) {}

  /** The sum of `layers` over `extent`, in a buffer of the pool. */
  async sum(field: FieldName, layers: readonly Layer[], extent: Extent): Promise<CheckedBytes> {
    const overlapping = layers.filter((layer) => overlaps(layer, extent));
    const [first] = overlapping;
    if (first && overlapping.length === 1 && !first.blob.inline && holdsAsItIs(first, extent))
      return this.read(first, extent.columns);

    const { firstStripe, stripes } = extent;
    const sum = {
      firstStripe,
      stripes,
      columns: extent.columns,
      bytes: this.pool.take(bytesOf(extent)).fill(0),
    };
    for (const layer of overlapping) {
      const columns = layer.blob.inline ? layer.columns : blockColumns(layer, extent.columns);
      const bytes = layer.blob.inline ? this.borrow(layer) : (await this.read(layer, columns)).bytes;
      const chunk = { firstStripe: layer.firstStripe, stripes: layer.stripes, columns, bytes };
      if (layer === first) copyChunk(sum, chunk);
      else addChunk(field, sum, chunk);
      if (!layer.blob.inline) this.pool.give(bytes);
    }
    return { bytes: sum.bytes, checksums: checksumChunk(sum.bytes, stripes) };
  }

  async verify(layer: StoredChunk): Promise<void> {
    if (layer.blob.inline) this.borrow(layer);
    else this.pool.give((await this.read(layer, layer.columns)).bytes);
  }

  private borrow(layer: StoredChunk): Uint8Array {
    const bytes = this.blobs.borrow(layer.blob);
    if (bytes?.length !== layer.blob.bytes)
      throw new UnreadableLayer(`blob ${layer.blob.id} cannot be read: its row is missing`);
    checkBytes(layer, bytes, layer.checksums);
    return bytes;
  }

  /** Reads columns of a layer that is not inline. `columns` must consist of whole checksum blocks. */
  private async read(layer: StoredChunk, columns: Columns): Promise<CheckedBytes> {
    const columnBytes = layer.stripes * LANE_BYTES;
    const bytes = this.pool.take(countColumns(columns) * columnBytes);
    const spans = columns === layer.columns ? [[0, countColumns(columns)] as const] : spansOf(layer, columns);
    const checksums = columns === layer.columns ? layer.checksums : checksumsOf(layer, spans);
    let offset = 0;
    const ranges = spans.map(([start, count]) => {
      offset += count * columnBytes;
      return { position: start * columnBytes, target: bytes.subarray(offset - count * columnBytes, offset) };
    });
    try {
      await this.blobs.read(layer.blob, ranges);
    } catch (error) {
      const code = systemCodeOf(error);
      if (code && TRANSIENT_ERRORS.includes(code)) throw new Refusal('BUSY', `short of resources (${code})`);
      throw new UnreadableLayer(`blob ${layer.blob.id} cannot be read: ${code ?? messageOf(error)}`);
    }
    checkBytes(layer, bytes, checksums);
    return { bytes, checksums };
  }
}

function checkBytes({ stripes, blob }: StoredChunk, bytes: Uint8Array, checksums: readonly number[]): void {
  if (!matchesChecksums(bytes, stripes, checksums))
    throw new UnreadableLayer(`blob ${blob.id} fails its checksum`);
}

function overlaps(a: StripeRange, b: StripeRange): boolean {
  return a.firstStripe < b.firstStripe + b.stripes && b.firstStripe < a.firstStripe + a.stripes;
}

/** Whether the layer's stored bytes and checksums can be sent for `extent` without being copied or recomputed. */
function holdsAsItIs(layer: Layer, extent: Extent): boolean {
  return (
    layer.firstStripe === extent.firstStripe &&
    layer.stripes === extent.stripes &&
    columnsPerChecksum(layer.stripes) === 1 &&
    subtractColumns(extent.columns, layer.columns).length === 0
  );
}

/** The columns of a layer to read for `wanted`. That is all of them if one checksum covers several columns. */
function blockColumns(layer: Layer, wanted: Columns): Columns {
  if (columnsPerChecksum(layer.stripes) > 1) return layer.columns;
  return subtractColumns(wanted, subtractColumns(wanted, layer.columns));
}

/** Where each run of `columns` lies in the layer's blob, counted in columns. */
function spansOf(layer: StoredChunk, columns: Columns): Columns {
  return columns.map(([start, count]) => {
    const before = layer.columns.reduce((sum, [first, length]) => sum + clamp(start - first, length), 0);
    return [before, count];
  });
}

function checksumsOf({ stripes, checksums }: StoredChunk, spans: Columns): number[] {
  const perBlock = columnsPerChecksum(stripes);
  return spans.flatMap(([start, count]) =>
    checksums.slice(start / perBlock, Math.ceil((start + count) / perBlock)),
  );
}

function clamp(value: number, max: number): number {
  return Math.max(0, Math.min(value, max));
}

/** Refuses an extent that lies outside this node's share. This check is what limits a constrained node to 1/K. */
export function checkExtent({ shape, node, layout }: NodeContext, extent: Extent): void {
  const lastStripe = extent.firstStripe + extent.stripes - 1;
  // The segment of a key does not count toward the limit.
  if (lastStripe >= layout.stripesIn(MAX_OBJECT_BYTES) + layout.segmentStripes) {
    throw new Refusal('MALFORMED', 'the stripes lie past the limit of 1 TiB for an object');
  }
  if (layout.segmentOf(extent.firstStripe) !== layout.segmentOf(lastStripe)) {
    throw new Refusal('MALFORMED', `the stripes must lie in one segment of ${layout.segmentStripes}`);
  }
  let end = -1;
  for (const [start, count] of extent.columns) {
    if (start <= end) throw new Refusal('MALFORMED', 'runs of columns must ascend and not touch');
    end = start + count;
  }
  const width = shareColumns(shape, node);
  if (end < 0) throw new Refusal('MALFORMED', 'no columns are named');
  if (end > width) throw new Refusal('MALFORMED', `node ${node + 1} holds only ${width} columns of a stripe`);
}
