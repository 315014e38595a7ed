// A change at low secrecy leaves most columns zero. A share stays small only if those are never stored.
import { LANE_BYTES } from '../field/field.js';
import { type Chunk, copyChunk } from './chunk.js';
import { type Columns, countColumns, unionColumns } from './columns.js';

type Band = Omit<Chunk, 'bytes'>;

/**
 * Splits `chunk` into 1 to `maxChunks` chunks of ascending stripes, which leave out its zero columns. If there is
 * nothing to leave out, the result is `chunk` itself.
 */
export function withoutZeros(chunk: Chunk, maxChunks: number): Chunk[] {
  const bands = bandsOf(chunk);
  while (bands.length > maxChunks) joinCheapest(bands);
  if (bands.length === 0) bands.push({ firstStripe: chunk.firstStripe, stripes: 1, columns: [[0, 1]] });
  if (lanesOf(bands[0] as Band) === lanesOf(chunk)) return [chunk];
  return bands.map((band) => {
    const part = { ...band, bytes: new Uint8Array(lanesOf(band) * LANE_BYTES) };
    copyChunk(part, chunk);
    return part;
  });
}

/** Splits a chunk into bands: runs of stripes whose non-zero columns are the same. */
function bandsOf(chunk: Chunk): Band[] {
  const bands: Band[] = [];
  for (let index = 0; index < chunk.stripes; index++) {
    const [firstStripe, columns] = [chunk.firstStripe + index, usedColumns(chunk, index)];
    const last = bands.at(-1);
    if (last && last.firstStripe + last.stripes === firstStripe && areAlike(last.columns, columns))
      last.stripes++;
    else if (columns.length > 0) bands.push({ firstStripe, stripes: 1, columns });
  }
  return bands;
}

function usedColumns({ stripes, columns, bytes }: Chunk, stripe: number): Columns {
  const used: [number, number][] = [];
  let lane = stripe;
  for (const [start, count] of columns) {
    for (let column = start; column < start + count; column++, lane += stripes) {
      if (isZero(bytes, lane * LANE_BYTES)) continue;
      const last = used.at(-1);
      if (last && last[0] + last[1] === column) last[1]++;
      else used.push([column, 1]);
    }
  }
  return used;
}

function isZero(bytes: Uint8Array, start: number): boolean {
  for (let at = start; at < start + LANE_BYTES; at++) if (bytes[at] !== 0) return false;
  return true;
}

function areAlike(a: Columns, b: Columns): boolean {
  return a.length === b.length && a.every(([start, count], at) => start === b[at]?.[0] && count === b[at][1]);
}

/** Joins the two neighbouring bands whose union adds the fewest zeros. */
function joinCheapest(bands: Band[]): void {
  let best = { at: 0, joined: bands[0] as Band, waste: Number.POSITIVE_INFINITY };
  for (let at = 0; at + 1 < bands.length; at++) {
    const [first, second] = [bands[at] as Band, bands[at + 1] as Band];
    const joined = {
      firstStripe: first.firstStripe,
      stripes: second.firstStripe + second.stripes - first.firstStripe,
      columns: unionColumns(first.columns, second.columns),
    };
    const waste = lanesOf(joined) - lanesOf(first) - lanesOf(second);
    if (waste < best.waste) best = { at, joined, waste };
  }
  bands.splice(best.at, 2, best.joined);
}

function lanesOf({ stripes, columns }: Band): number {
  return stripes * countColumns(columns);
}
