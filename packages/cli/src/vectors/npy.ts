import { quote } from '@rdcds/protocol';
import { type NpyArray, parse } from 'npyjs';
import { wrongCall } from '../terminal/failure.js';
import type { Values } from './decode.js';

const HEADER_SEARCH_BYTES = 256;

/** An array of any shape, in row order. The library trusts the file, so the checks are ours. */
export function readNpy(bytes: Buffer, source: string): Values {
  const type = /'descr'\s*:\s*'?([^',]*)/.exec(bytes.toString('latin1', 0, HEADER_SEARCH_BYTES))?.[1];
  if (type !== undefined && !/^[<|](b1|[iu][1248]|f[248])$/.test(type)) {
    throw wrongCall(`${source} holds NumPy type ${quote(type)}. Save it as array.astype('<f8').`);
  }
  const array = type === undefined ? undefined : tryParse(bytes);
  const values = array?.data as Values | boolean[] | undefined;
  if (!array || values?.length !== array.shape.reduce((product, size) => product * size, 1)) {
    throw wrongCall(`${source} is a NumPy file that is cut short or damaged.`);
  }
  if (array.fortranOrder && array.shape.filter((size) => size > 1).length > 1) {
    throw wrongCall(
      `${source} is a matrix in Fortran order. Save array.ravel(), so that the order is plain.`,
    );
  }
  return Array.isArray(values) ? Uint8Array.from(values, Number) : values;
}

function tryParse(bytes: Buffer): NpyArray | undefined {
  try {
    return parse(new Uint8Array(bytes).buffer);
  } catch {
    return undefined;
  }
}
