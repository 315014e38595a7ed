// Turns a file into one contribution. A contribution cannot be taken back, so three things must hold:
// - A file is read rightly, or refused with the true cause. Where a reading had to be chosen, a note says so.
// - The input is drawn once, in memory of the order of the vector, and no further than its first fault.
// - The result does not depend on how the input is cut into chunks.
import type { Input } from '../files/input.js';
import { wrongCall } from '../terminal/failure.js';
import { ByteReader } from './byte-reader.js';
import { readJson } from './json.js';
import { NPY_MAGIC, readNpy } from './npy.js';
import { readNpz, ZIP_MAGIC } from './npz.js';
import { TABLE_FLAGS, type TableOptions } from './table/options.js';
import { readTable } from './table/table.js';
import type { Decoded, Target } from './target.js';
import { prepend, textPieces } from './text.js';

/** A heading such as "[kg]" starts like JSON too. */
const JSON_START = /^\s*(\{|\[(?![^\s\d,[\]"]+\]))/;

/** Reads exactly `length` numbers from a file of any format that `add` takes. */
export async function decodeVector(
  input: Pick<Input, 'name' | 'size' | 'chunks'>,
  length: number,
  options: TableOptions = {},
): Promise<Decoded> {
  const bytes = new ByteReader(input.chunks());
  try {
    return await decode(bytes, input.size, { source: input.name, length }, options);
  } finally {
    await bytes.close();
  }
}

async function decode(
  bytes: ByteReader,
  size: number | undefined,
  target: Target,
  options: TableOptions,
): Promise<Decoded> {
  const start = (await bytes.peek(NPY_MAGIC.length)).toString('latin1');
  if (start === NPY_MAGIC) {
    refuseTableFlags(options, `${target.source} is a NumPy file`);
    return { values: await readNpy(bytes, target), notes: [] };
  }
  if (start.startsWith(ZIP_MAGIC)) {
    const values = await readNpz(bytes, target);
    refuseTableFlags(options, `${target.source} is a NumPy file`);
    return { values, notes: [] };
  }
  const rest = textPieces(bytes, size, target);
  const first: string = (await rest.next()).value ?? '';
  const text = prepend([first], rest);
  if (!JSON_START.test(first)) return readTable(text, target, options);
  refuseTableFlags(options, `${target.source} is JSON`);
  return { values: await readJson(text, target), notes: [] };
}

function refuseTableFlags(options: TableOptions, what: string): void {
  for (const [option, flag] of Object.entries(TABLE_FLAGS)) {
    const value = options[option as keyof TableOptions];
    if (value !== undefined && value !== 0) throw wrongCall(`${what}, and ${flag} is for tables.`);
  }
}
