// Leaves out the lines that --skip and --skip-last name, before anything is inferred from them.
import { MIB } from '@rdcds/protocol';
import { wrongCall } from '../../terminal/failure.js';

const MAX_FOOTER_LENGTH = MIB;

export async function* withoutFirstLines(text: AsyncIterable<string>, lines: number): AsyncGenerator<string> {
  let left = lines;
  for await (const piece of text) {
    let start = 0;
    while (left > 0 && start < piece.length) {
      const end = piece.indexOf('\n', start);
      if (end !== -1) left--;
      start = end === -1 ? piece.length : end + 1;
    }
    if (start < piece.length) yield piece.slice(start);
  }
}

/** Lines that are blank, or hold only empty cells, do not count. */
export async function* withoutLastLines(
  text: AsyncIterable<string>,
  lines: number,
  source: string,
): AsyncGenerator<string> {
  if (lines === 0) return yield* text;
  const held: string[] = [];
  let heldLength = 0;
  let isWhole = true;
  for await (const piece of text) {
    while (heldLength - (held[0]?.length ?? 0) > MAX_FOOTER_LENGTH) {
      const oldest = held.shift() as string;
      heldLength -= oldest.length;
      isWhole = false;
      yield oldest;
    }
    held.push(piece);
    heldLength += piece.length;
  }
  const tail = held.join('');
  let end = tail.length;
  for (let left = lines; left > 0 && end > 0; ) {
    const start = Math.max(0, tail.lastIndexOf('\n', end - 1));
    if (/[^\s,;|"]/.test(tail.slice(start, end))) left--;
    end = start;
  }
  if (!isWhole && end === 0) throw wrongCall(`--skip-last would leave out more than 1 MiB of ${source}.`);
  yield tail.slice(0, end);
}
