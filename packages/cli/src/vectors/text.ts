import { isUtf8 } from 'node:buffer';
import { detectEncoding } from '@rdcds/platform';
import { MIB } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { counted, showBytes } from '../terminal/output.js';
import type { ByteReader } from './byte-reader.js';
import type { Target } from './target.js';

const PIECE_BYTES = 1 << 16;
/** Blank lines and unused columns add nothing to the count, so only a limit on size ends them. */
const BASE_LIMIT_BYTES = 128 * MIB;
const LIMIT_BYTES_PER_NUMBER = 1024;

const OTHER_FORMATS: [magic: string, advice: string][] = [
  ['\x1f\x8b', 'is compressed with gzip. Pipe it through gunzip'],
  ['PAR1\x15', 'is a Parquet file. Save the numbers as CSV or .npy'],
  ['\xd0\xcf\x11\xe0', 'is an Office file, such as .xls. Save the numbers as CSV'],
];

/** The input as text, in pieces, with "\n" for every line ending. `size` is undefined for a pipe. */
export async function* textPieces(
  bytes: ByteReader,
  size: number | undefined,
  { source, length }: Target,
): AsyncGenerator<string> {
  const start = await bytes.peek(8);
  const other = OTHER_FORMATS.find(([magic]) => start.toString('latin1').startsWith(magic));
  if (other) throw wrongCall(`${source} ${other[1]}.`);

  const limitBytes = BASE_LIMIT_BYTES + LIMIT_BYTES_PER_NUMBER * length;
  const decode = decoderFor(detectEncoding(start));
  let drawnBytes = 0;
  let held = '';
  for (let isLast = false; !isLast; ) {
    const block = await bytes.read(wholeCharacters(await bytes.peek(PIECE_BYTES + 1)));
    isLast = (await bytes.peek(1)).length === 0;
    drawnBytes += block.length;
    const text = held + decode(block, isLast);
    if (text.includes('\0'))
      throw wrongCall(`${source} is neither a NumPy file nor text in UTF-8 or UTF-16.`);
    if (Math.max(drawnBytes, size ?? 0) > limitBytes) {
      throw wrongCall(
        `${source} is over ${showBytes(limitBytes)}, the limit on text for a vector of ${counted(length, 'number')}.`,
      );
    }
    // A line feed may follow in the next piece. DOS ends a file with Ctrl-Z.
    held = text.endsWith(isLast ? '\x1a' : '\r') ? text.slice(-1) : '';
    yield text.slice(0, text.length - held.length).replace(/\r\n?/g, '\n');
  }
}

/** Puts back pieces that were drawn to be looked at. */
export async function* prepend(
  drawn: readonly string[],
  rest: AsyncIterable<string>,
): AsyncGenerator<string> {
  yield* drawn;
  yield* rest;
}

/** Where to cut a piece so that no character of UTF-8 is split. */
function wholeCharacters(bytes: Buffer): number {
  if (bytes.length <= PIECE_BYTES) return bytes.length;
  let end = PIECE_BYTES;
  while (end > PIECE_BYTES - 3 && bytes.readUint8(end) >> 6 === 0b10) end--;
  return end;
}

function decoderFor(encoding: string): (block: Buffer, isLast: boolean) => string {
  const decoder = new TextDecoder(encoding);
  let isCodePage = false;
  return (block, isLast) => {
    isCodePage ||= encoding === 'utf-8' && !isUtf8(block);
    // Only headings differ between code pages, so any will do.
    return isCodePage ? block.toString('latin1') : decoder.decode(block, { stream: !isLast });
  };
}
