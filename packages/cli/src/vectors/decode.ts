import { decodeText, MIB } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { counted } from '../terminal/units.js';
import { readJson } from './json.js';
import { readNpy } from './npy.js';
import { readTable, type TableOptions } from './table.js';

const MAX_TEXT_BYTES = 128 * MIB;

export type Values = ArrayLike<number> | ArrayLike<bigint>;

/** Reads exactly `length` numbers from a file of any format that `add` takes. `source` names it in errors. */
export function decodeVector(
  bytes: Buffer,
  source: string,
  length: number,
  options: TableOptions = {},
): Values {
  const start = bytes.toString('latin1', 0, 6);
  const text = start === '\x93NUMPY' ? undefined : textOf(bytes, start, source);
  // A heading such as "[kg]" starts like JSON too.
  const isJson = text !== undefined && /^\s*(\{|\[(?![^\s\d,[\]"]+\]))/.test(text);
  if (text !== undefined && !isJson) return readTable(text, source, length, options);

  if (options.column !== undefined || options.skip || options.decimal) {
    throw wrongCall(
      `${source} is ${isJson ? 'JSON' : 'a NumPy file'}. --column, --skip and --decimal are for tables.`,
    );
  }
  const values = text === undefined ? readNpy(bytes, source) : readJson(text, source);
  if (values.length === length) return values;
  throw wrongCall(`${source} has ${counted(values.length, 'number')}, but the vector's length is ${length}.`);
}

function textOf(bytes: Buffer, start: string, source: string): string {
  if (start.startsWith('PK\x03\x04')) {
    throw wrongCall(`${source} is a zip archive, such as .xlsx or .npz. Save the numbers as CSV or .npy.`);
  }
  if (bytes.length > MAX_TEXT_BYTES)
    throw wrongCall(`${source} is over the limit of 128 MiB for text. Use .npy.`);
  let text: string;
  try {
    text = decodeText(bytes, source);
  } catch {
    // Only headings differ between code pages, so any will do.
    text = bytes.toString('latin1');
  }
  if (text.includes('\0')) throw wrongCall(`${source} is neither .npy nor text in UTF-8 or UTF-16.`);
  // DOS ends a file with Ctrl-Z.
  return (text.endsWith('\x1a') ? text.slice(0, -1) : text).replace(/\r\n?/g, '\n');
}
