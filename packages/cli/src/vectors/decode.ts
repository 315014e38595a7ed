// Turns a file into one contribution. A contribution cannot be taken back, so three things must hold:
// - A file is read rightly, or refused with the true cause. If it can be read two ways, a note names the choice.
// - The input is read once, in memory of the order of the vector, and no further than its first fault.
// - The result does not depend on how the input is cut into chunks.

import type { Decoded } from '@rdcds/client/arrays';
import { ByteReader, NPY_MAGIC, readNpy } from '@rdcds/client/arrays';
import type { Input } from '../files/input.js';
import { wrongCall } from '../terminal/failure.js';
import { flagOf } from '../terminal/options.js';
import { readJson } from './json.js';
import { readNpz, ZIP_MAGIC } from './npz.js';
import type { TableOptions } from './table/options.js';
import { readTable } from './table/table.js';
import { prepend, textPieces } from './text.js';

const COLUMN_FLAGS = ['column', 'heading', 'position', 'skipColumns'] as const;
const TABLE_FLAGS = [...COLUMN_FLAGS, 'skip', 'skipLast', 'separator', 'decimal'] as const;
/** An opening brace or bracket, but not a table's heading such as "[kg]". */
const JSON_START = /^\s*(\{|\[(?![^\s\d,[\]"]+\]))/;

/** Reads exactly `length` numbers from a file of any format that `add` takes. */
export async function decodeVector(
  input: Pick<Input, 'name' | 'size' | 'chunks'>,
  length: number,
  options: TableOptions = {},
): Promise<Decoded> {
  const bytes = new ByteReader(input.chunks());
  const target = { source: input.name, length };
  try {
    const start = (await bytes.peek(NPY_MAGIC.length)).toString('latin1');
    if (start === NPY_MAGIC || start.startsWith(ZIP_MAGIC)) {
      const values = await (start === NPY_MAGIC ? readNpy : readNpz)(bytes, target);
      refuseTableFlags(options, `${input.name} is a NumPy file`);
      return { values, notes: [] };
    }
    const rest = textPieces(bytes, input.size, target);
    const first: string = (await rest.next()).value ?? '';
    const text = prepend([first], rest);
    if (!JSON_START.test(first)) return await readTable(text, target, options);
    refuseTableFlags(options, `${input.name} is JSON`);
    return { values: await readJson(text, target), notes: [] };
  } finally {
    await bytes.close();
  }
}

function refuseTableFlags(options: TableOptions, what: string): void {
  const given = TABLE_FLAGS.find((name) => options[name] !== undefined && options[name] !== 0);
  if (given) throw wrongCall(`${what}, and ${flagOf(given)} is for tables.`);
}
