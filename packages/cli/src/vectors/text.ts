import type { ByteReader, Target } from '@rdcds/client/arrays';
import { detectEncoding } from '@rdcds/platform';
import { MIB } from '@rdcds/protocol';
import iconv from 'iconv-lite';
import { wrongCall } from '../terminal/failure.js';
import { counted, showBytes } from '../terminal/output.js';

const PIECE_BYTES = 1 << 16;
/** Blank lines and unused columns add no numbers, so only a limit on size stops an endless stream of them. */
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
  const start = await bytes.peek(PIECE_BYTES);
  const other = OTHER_FORMATS.find(([magic]) => start.toString('latin1').startsWith(magic));
  if (other) throw wrongCall(`${source} ${other[1]}.`);

  const limitBytes = BASE_LIMIT_BYTES + LIMIT_BYTES_PER_NUMBER * length;
  const decoder = iconv.getDecoder(encodingOf(start));
  let readBytes = 0;
  let held = '';
  for (let isLast = false; !isLast; ) {
    const block = await bytes.read(PIECE_BYTES);
    isLast = (await bytes.peek(1)).length === 0;
    readBytes += block.length;
    const text = held + decoder.write(block) + ((isLast && decoder.end()) || '');
    if (text.includes('\0'))
      throw wrongCall(`${source} is neither a NumPy file nor text in UTF-8 or UTF-16.`);
    if (Math.max(readBytes, size ?? 0) > limitBytes) {
      throw wrongCall(
        `${source} is over ${showBytes(limitBytes)}, the limit on text for a vector of ${counted(length, 'number')}.`,
      );
    }
    // A final CR waits for the LF that may start the next piece. The Ctrl-Z with which DOS ends a file is dropped.
    held = text.endsWith(isLast ? '\x1a' : '\r') ? text.slice(-1) : '';
    yield text.slice(0, text.length - held.length).replace(/\r\n?/g, '\n');
  }
}

function encodingOf(start: Buffer): string {
  const encoding = detectEncoding(start);
  try {
    // With `stream`, a character that is cut off at the end is no error.
    if (encoding === 'utf-8') new TextDecoder(encoding, { fatal: true }).decode(start, { stream: true });
    return encoding;
  } catch {
    // Code pages differ only in the letters of headings, so the commonest stands for them all.
    return 'cp1252';
  }
}

/** Puts pieces that were already read back in front of the rest. */
export async function* prepend(
  pieces: readonly string[],
  rest: AsyncIterable<string>,
): AsyncGenerator<string> {
  yield* pieces;
  yield* rest;
}
