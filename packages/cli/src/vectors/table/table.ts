// Reads CSV and its kin. The separator and the header are settled once, from the start of the table, and
// the rest is streamed by them: no later row can change how an earlier one was read. Where the start allows
// more than one arrangement, they are read side by side, and the one that gives the vector's length is taken.

import type { Decoded, Target } from '@rdcds/client/arrays';
import { MIB } from '@rdcds/protocol';
import { wrongCall } from '../../terminal/failure.js';
import { prepend } from '../text.js';
import type { Arrangement } from './arrangement.js';
import { Sample } from './dialect.js';
import type { Separator, TableOptions } from './options.js';
import { Reading } from './reading.js';
import { withoutFirstLines, withoutLastLines } from './skipped-lines.js';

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
  const { arrangements, sampled } = await settle(text, target, options);
  const readings = arrangements.map((arrangement) => new Reading(arrangement, target, options));
  for await (const piece of prepend(sampled, text)) {
    for (const reading of readings) reading.feed(piece);
    if (readings.every(({ isOver }) => isOver)) break;
  }
  for (const reading of readings) reading.finish();

  const chosen = readings.find(({ fits }) => fits);
  if (!chosen) throw likeliest(readings, target).refusal();
  const rivals = readings.filter((reading) => isRival(reading, chosen));
  const rival = rivals.find(({ fits }) => fits) ?? rivals[0];
  const choice = rival && noteOnChoice(chosen, rival, target);
  const total = chosen.doubtAboutTotal();
  const notes = [choice, chosen.gapWarning(), total && `Warning: ${total}`].filter(
    (note) => note !== undefined,
  );
  return { values: chosen.values, notes, doubt: rival?.fits ? choice : total };
}

/** Reads the start of `text`, in growing samples, until it shows how the table is arranged. */
async function settle(
  text: AsyncIterator<string>,
  { source, length }: Target,
  options: TableOptions,
): Promise<{ arrangements: Arrangement[]; sampled: string[] }> {
  const sampled: string[] = [];
  let start = '';
  for (let wanted = SAMPLE_LENGTH; ; wanted *= 4) {
    let isWhole = false;
    while (!isWhole && start.length < wanted) {
      const next = await text.next();
      if (next.done) isWhole = true;
      else {
        sampled.push(next.value);
        start += next.value;
      }
    }
    const sample = new Sample(isWhole ? start : withoutCutRow(start, options), options);
    const arrangements = sample.arrangements();
    const doubtful = arrangements.find(({ doubt }) => doubt);
    if (doubtful) throw wrongCall(`${source}, line ${doubtful.header?.line}: ${doubtful.doubt}.`);
    if (arrangements.length > 0) return { arrangements, sampled };
    if (isWhole) throw wrongCall(`${source} ${sample.whyNone()}.`);
    const isLong = start.length > MAX_SAMPLE_LENGTH + SAMPLE_LENGTH_PER_NUMBER * length;
    if (isLong || start.split('\n', MAX_SAMPLE_LINES).length === MAX_SAMPLE_LINES) {
      throw wrongCall(
        `${source}, as far as it was read, ${sample.whyNone()}. If the table starts far down, pass --skip.`,
      );
    }
  }
}

/**
 * Drops the row that the sample cuts short. A very long row may be the whole table, so it is kept up to its last
 * separator.
 */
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

/**
 * Picks the failed reading whose error to show: one with the right count of cells, or else the one that got
 * furthest.
 */
function likeliest(readings: readonly Reading[], { length }: Target): Reading {
  const reach = ({ flaw, arrangement }: Reading): number =>
    flaw ? flaw.line - arrangement.first.line : Infinity;
  const furthest = readings.reduce((best, reading) => (reach(reading) > reach(best) ? reading : best));
  const filling = readings.find((reading) => reading.count === length && reading.flaw?.kind !== 'text');
  return filling ?? furthest;
}

/** Whether a reading is a valid alternative to the chosen one, with different numbers. */
function isRival({ flaw, count, values }: Reading, chosen: Reading): boolean {
  const differs = count !== chosen.count || values.some((value, index) => value !== chosen.values[index]);
  return (!flaw || flaw.kind === 'doubt') && differs;
}

function noteOnChoice(chosen: Reading, rival: Reading, { source }: Target): string {
  const { separator } = chosen.arrangement;
  const reason = rival.fits ? '' : ", as that fits the vector's length";
  const start = chosen.values.subarray(0, SHOWN_VALUES).join(', ');
  return `${source} is read with ${describe(separator)}, not ${describe(rival.arrangement.separator)}${reason}. It starts ${start}. Pass --separator ${separator} to confirm that.`;
}

function describe(separator: Separator): string {
  return separator === 'none' ? 'one number a line' : `${separator}s between numbers`;
}
