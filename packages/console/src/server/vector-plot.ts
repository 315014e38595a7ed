// A vector is reduced here, so that one of millions of elements costs the page no more than a short one.
import { RdcdsError, type Store } from '@rdcds/client';
import type { VectorPlot } from '../messages.js';
import { showCount } from '../wording.js';

const MAX_POINTS = 400;
/** The SDK reads a vector whole, and this many elements take up to 256 MiB. */
const MAX_LENGTH = 2 ** 24;

export async function readVectorPlot(store: Store, key: string): Promise<VectorPlot> {
  if (((await store.stat(key)).length ?? 0) > MAX_LENGTH)
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `Only vectors of up to ${showCount(MAX_LENGTH)} elements are plotted.`,
    );
  const { values, contributions } = await store.getVector(key);
  const step = Math.ceil(values.length / MAX_POINTS);
  const plot: VectorPlot = { contributions, length: values.length, step, lows: [], highs: [] };
  for (let start = 0; start < values.length; start += step) {
    const run = values.subarray(start, start + step);
    plot.lows.push(run.reduce((low, value) => Math.min(low, value)));
    plot.highs.push(run.reduce((high, value) => Math.max(high, value)));
  }
  return plot;
}
