// Reads CSV and its kin. The separator and the header are settled once, from the start of the table, and
// the rest is streamed by them: no later row can change how an earlier one was read. Where the start allows
// more than one arrangement, they are read side by side, and the one that gives the vector's length is taken.
import { MIB } from '@rdcds/protocol';
import { wrongCall } from '../../terminal/failure.js';
import type { Decoded, Target } from '../target.js';
import { prepend } from '../text.js';
import type { Arrangement } from './arrangement.js';
import { Sample } from './dialect.js';
import type { Separator, TableOptions } from './options.js';
import { Reading } from './reading.js';

const SAMPLE_LENGTH = 60_000;
/** A sample grows until it reaches the numbers. A header may have a name for each of them. */
const MAX_SAMPLE_LENGTH = 4 * MIB;
const SAMPLE_LENGTH_PER_NUMBER = 32;
const MAX_SAMPLE_LINES = 100_000;
const SHOWN_VALUES = 3;

export async function readTable(
  whole: AsyncIterable<string>,
  target: Target,
  options: TableOptions,
): Promise<Decoded> {
  const { skip = 0, skipLast = 0 } = options;
  const text = withoutLastLines(withoutFirstLines(whole, skip), skipLast, target.source);
  const { arrangements, drawn } = await settle(text, target, options);
  const readings = arrangements.map((arrangement) => new Reading(arrangement, target, options));
  for await (const piece of prepend(drawn, text)) {
    for (const reading of readings) reading.feed(piece);
    if (readings.every(({ isOver }) => isOver)) break;
  }
  for (const reading of readings) reading.finish();

  const chosen = readings.find(({ fits }) => fits);
  if (!chosen) throw likeliest(readings, target).refusal();
  return { values: chosen.values, notes: [...noteOnChoice(chosen, readings, target), ...chosen.warnings()] };
}

/** Draws on `text` until its start shows how to read it. */
async function settle(
  text: AsyncIterator<string>,
  { source, length }: Target,
  options: TableOptions,
): Promise<{ arrangements: Arrangement[]; drawn: string[] }> {
  const drawn: string[] = [];
  let start = '';
  for (let wanted = SAMPLE_LENGTH; ; wanted *= 4) {
    let isWhole = false;
    while (!isWhole && start.length < wanted) {
      const next = await text.next();
      if (next.done) isWhole = true;
      else {
        drawn.push(next.value);
        start += next.value;
      }
    }
    const sample = new Sample(isWhole ? start : withoutCutRow(start, options), options);
    const arrangements = sample.arrangements();
    const doubtful = arrangements.find(({ doubt }) => doubt);
    if (doubtful) throw wrongCall(`${source}, line ${doubtful.header?.line}: ${doubtful.doubt}.`);
    if (arrangements.length > 0) return { arrangements, drawn };
    if (isWhole) throw wrongCall(`${source} ${sample.lack()}.`);
    const isLong = start.length > MAX_SAMPLE_LENGTH + SAMPLE_LENGTH_PER_NUMBER * length;
    if (isLong || start.split('\n', MAX_SAMPLE_LINES).length === MAX_SAMPLE_LINES) {
      throw wrongCall(
        `${source}, as far as it was read, ${sample.lack()}. If the table starts far down, pass --skip.`,
      );
    }
  }
}

/** A row that the sample's end cuts would mislead. A long one is kept up to a separator: it may be the only one. */
function withoutCutRow(start: string, { column, heading, position }: TableOptions): string {
  const end = start.lastIndexOf('\n') + 1;
  if ((column ?? heading ?? position) !== undefined || start.length - end < SAMPLE_LENGTH / 2) {
    return start.slice(0, end);
  }
  const cut = Math.max(...[...',;|\t '].map((separator) => start.lastIndexOf(separator)));
  // A quote that is left open would hide the row.
  const row = start.slice(end, cut > end ? cut : undefined);
  return start.slice(0, end) + row + (row.split('"').length % 2 === 0 ? '"' : '');
}

/** Whose refusal to show: one with the right count of cells, or else the one that got furthest. */
function likeliest(readings: readonly Reading[], { length }: Target): Reading {
  const reach = ({ flaw, arrangement }: Reading): number =>
    flaw ? flaw.line - arrangement.first.line : Infinity;
  const furthest = readings.reduce((best, reading) => (reach(reading) > reach(best) ? reading : best));
  const filling = readings.find((reading) => reading.count === length && reading.flaw?.kind !== 'text');
  return filling ?? furthest;
}

function noteOnChoice(chosen: Reading, readings: readonly Reading[], { source }: Target): string[] {
  const rival = readings.find(
    ({ flaw, count, values }) =>
      (!flaw || flaw.kind === 'doubt') &&
      (count !== chosen.count || values.some((value, index) => value !== chosen.values[index])),
  );
  if (!rival) return [];
  const { separator } = chosen.arrangement;
  const reason = rival.fits ? '' : ", as that fits the vector's length";
  const start = chosen.values.subarray(0, SHOWN_VALUES).join(', ');
  return [
    `${source} is read with ${describe(separator)}, not ${describe(rival.arrangement.separator)}${reason}. It starts ${start}. Pass --separator ${separator} to confirm that.`,
  ];
}

function describe(separator: Separator): string {
  return separator === 'none' ? 'one number a line' : `${separator}s between numbers`;
}

// Leaves out the lines that --skip and --skip-last name, before anything is inferred from them.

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
