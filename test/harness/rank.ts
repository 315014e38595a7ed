// Measures what some shares tell of a secret. All coding is linear over GF(2^8), so they tell nothing exactly if the ranks of
// the two add up to the rank of both together.
import { multiplyBytes } from '../../packages/coding/src/field/field.js';
import { getElements } from '../../packages/coding/test/reference.js';

const LANE = 128;
const PRODUCTS = Array.from({ length: 256 }, (_, a) =>
  Uint8Array.from({ length: 256 }, (_, b) => multiplyBytes(a, b)),
);

/**
 * How many symbols of `secret` follow from `seen`. Each is a list of one stripe's bytes. A lane holds 128 elements that are
 * all coded alike, so each stripe is 128 samples of one linear map.
 */
export function leakOf(stripes: { seen: Uint8Array[]; secret: Uint8Array[] }[]): number {
  const samplesOf = (pick) =>
    stripes.flatMap((stripe) =>
      Array.from({ length: LANE }, (_, at) =>
        Uint8Array.from(pick(stripe).flatMap((bytes) => getElements('gf256', bytes, at).map(Number))),
      ),
    );
  const both = samplesOf(({ seen, secret }) => [...seen, ...secret]);
  const rankOfBoth = rankOf(both);
  if (rankOfBoth === both.length) throw new Error('too few samples to show the whole rank');
  return rankOf(samplesOf(({ seen }) => seen)) + rankOf(samplesOf(({ secret }) => secret)) - rankOfBoth;
}

function rankOf(rows: Uint8Array[]): number {
  const pivots = new Map();
  for (const given of rows) {
    const row = Uint8Array.from(given);
    let column = row.findIndex(Boolean);
    for (; pivots.has(column); column = row.findIndex(Boolean)) {
      const pivot = pivots.get(column);
      const [byPivot, byOwn] = [PRODUCTS[pivot[column]], PRODUCTS[row[column]]];
      for (let at = column; at < row.length; at++) row[at] = byPivot[row[at]] ^ byOwn[pivot[at]];
    }
    if (column >= 0) pivots.set(column, row);
  }
  return pivots.size;
}
