import { extname } from 'node:path';

export const VECTOR_FILE_TYPES = ['json', 'csv', 'lines', 'npy'] as const;
export type VectorFileType = (typeof VECTOR_FILE_TYPES)[number];

const FORMAT_BY_ENDING: Record<string, VectorFileType> = { '.csv': 'csv', '.txt': 'lines', '.npy': 'npy' };
/** The text of a whole vector can exceed the longest string that Node allows. */
const VALUES_PER_PIECE = 1 << 16;

export function fileTypeOf(path: string): VectorFileType {
  return FORMAT_BY_ENDING[extname(path).toLowerCase()] ?? 'json';
}

/** The file's content in pieces, without a final newline. */
export async function* encodeVector(
  values: Float64Array,
  format: VectorFileType,
): AsyncGenerator<string | Uint8Array> {
  if (format === 'npy') {
    const { encodeNpy } = await import('@rdcds/client/arrays');
    yield encodeNpy(values);
    return;
  }
  const separator = format === 'lines' ? '\n' : ',';
  if (format === 'json') yield '[';
  for (let at = 0; at < values.length; at += VALUES_PER_PIECE) {
    yield `${at > 0 ? separator : ''}${values.subarray(at, at + VALUES_PER_PIECE).join(separator)}`;
  }
  if (format === 'json') yield ']';
}
