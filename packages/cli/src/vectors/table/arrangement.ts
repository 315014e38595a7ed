// Finds the header and the wanted column in the first rows of a table, under one separator.
import { excerpt } from '@rdcds/client/arrays';
import { joinCells, type TextRow } from './cells.js';
import { looksNumeric } from './numerals.js';
import type { Separator } from './options.js';

/** One way to read a table: its separator, where its numbers start, and which of them to take. */
export interface Arrangement {
  separator: Separator;
  /** The row above the numbers, which may be only a title. */
  header: TextRow | undefined;
  /** The first row to read. */
  first: TextRow;
  /** The one column to take, counted from 0. Undefined takes them all. */
  column?: number;
  /** Why reading by this arrangement might give the wrong numbers. */
  doubt?: string;
}

/** Takes every cell below the header, except the first `skipColumns` of each row. */
export function arrangeAll(
  rows: readonly TextRow[],
  separator: Separator,
  skipColumns: number,
): Arrangement | undefined {
  const arrangement = startingAt(rows, separator, ({ cells }) =>
    startsWithNumber(cells.slice(skipColumns), separator),
  );
  if (!arrangement?.header || skipColumns > 0 || !hasRowLabels(arrangement.header, arrangement.first))
    return arrangement;
  return {
    ...arrangement,
    doubt: `the first column has no heading, like the row labels that pandas and R write. Leave it out with --skip-columns 1, or take one column with --column. If it holds values, pass --skip ${arrangement.header.line}`,
  };
}

/** Takes one column. `mayBeHeading` is true if the user gave a number without saying that it is a position. */
export function arrangeByPosition(
  rows: readonly TextRow[],
  separator: Separator,
  position: number,
  mayBeHeading: boolean,
): Arrangement | undefined {
  const column = position - 1;
  // A comment such as "# 5 runs" is not a row, though its second word is a number.
  const arrangement = startingAt(rows, separator, ({ cells }) =>
    separator === 'space' && cells[0]?.startsWith('#') ? false : looksNumeric(cells[column] ?? ''),
  );
  if (!arrangement?.header || arrangement.doubt || !mayBeHeading)
    return arrangement && { ...arrangement, column };
  const headings = headingsOf(arrangement.header, arrangement.first);
  const other = headings.length === arrangement.first.cells.length ? headings.indexOf(`${position}`) : -1;
  if (other === -1 || other === column) return { ...arrangement, column };
  return {
    ...arrangement,
    column,
    doubt: `${position} is both a heading and a position. Pass --heading ${position} or --position ${position}`,
  };
}

export function arrangeByHeading(
  rows: readonly TextRow[],
  separator: Separator,
  name: string,
): Arrangement | undefined {
  const wanted = folded(name);
  const arrangements = rows.flatMap((header, index) => {
    const first = rows[index + 1];
    return (first && under(header, first, separator, wanted)) ?? [];
  });
  // A heading that is a number may recur as a value, so its first occurrence is the header.
  if (looksNumeric(name)) return arrangements[0];
  // A title may contain the name too, so the header is the last row that has the name above a number. If that
  // row occurs twice, two tables were joined. Starting at the first refuses the file, and drops no table silently.
  const overNumbers = arrangements.filter(startsWithValue);
  const last = overNumbers.at(-1)?.header?.cells.join();
  return overNumbers.find(({ header }) => header?.cells.join() === last) ?? arrangements[0];
}

export function startsWithValue({ first, column = 0 }: Arrangement): boolean {
  return looksNumeric(first.cells[column] ?? '');
}

/** The header's cells, without the "#" that NumPy puts before them. */
export function headingsOf(header: TextRow, first: TextRow): string[] {
  const { cells } = header;
  return cells[0] === '#' && cells.length > first.cells.length ? cells.slice(1) : cells;
}

/** The arrangement in which `header` names the wanted column, if it does. */
function under(
  header: TextRow,
  first: TextRow,
  separator: Separator,
  wanted: string,
): Arrangement | undefined {
  const headings = headingsOf(header, first).map(folded);
  if (!headings.includes(wanted)) headings[0] = headings[0]?.replace(/^#\s*/, '') ?? '';
  const column = headings.indexOf(wanted);
  if (column === -1) return undefined;
  const arrangement = { separator, header, first, column };
  if (headings.lastIndexOf(wanted) !== column) {
    return {
      ...arrangement,
      doubt: `several columns are named ${excerpt(header.cells[column] ?? '')}. Pass --position`,
    };
  }
  if (lacksLabelHeading(header, first)) return { ...arrangement, column: column + 1 };

  // If a heading is missing, or is two words between spaces, the headings may stand over the wrong columns.
  const isShort = first.cells.findLastIndex(Boolean) >= headings.length;
  const mayBeShifted =
    separator === 'space'
      ? headings.length !== first.cells.length
      : isShort && looksNumeric(first.cells[column + 1] ?? '');
  if (!mayBeShifted) return arrangement;
  return {
    ...arrangement,
    doubt: `the header does not line up with the row below, ${excerpt(joinCells(first.cells, separator))}. Pass --position`,
  };
}

function startingAt(
  rows: readonly TextRow[],
  separator: Separator,
  isData: (row: TextRow) => boolean,
): Arrangement | undefined {
  let index = rows.findIndex(isData);
  if (isNumberedHeader(rows[index], rows[index + 1])) index++;
  const first = rows[index];
  const header = rows[index - 1];
  if (!header || !first || !isDataWithGap(header, first)) return first && { separator, header, first };
  return {
    separator,
    header,
    first,
    doubt: `an empty cell is not a number. If that line is a heading, pass --skip ${header.line}`,
  };
}

/** Tells a row of data from a title such as "Readings, 2024", which starts with a word. */
function startsWithNumber(cells: readonly string[], separator: Separator): boolean {
  const first = cells.find(Boolean) ?? '';
  if (looksNumeric(first)) return true;
  if (separator === 'space' && cells.length > 1) return false;
  // A mistyped first value must be refused, not skipped. "2024 readings" is still a title.
  if (/^[-+−.]?\d\S*$/.test(first)) return true;
  // A row of numbers that uses another separator must be refused too.
  const parts = first.split(/[\s,;|"]+/).filter(Boolean);
  return parts.length > 1 && parts.every(looksNumeric);
}

/** pandas numbers the columns that have no names: ",0,1,2". */
function isNumberedHeader(row: TextRow | undefined, next: TextRow | undefined): boolean {
  if (!row || !next?.cells[0] || next.cells.length !== row.cells.length) return false;
  return row.cells[0] === '' && isNumbered(row.cells.slice(1));
}

export function isNumbered(cells: readonly string[]): boolean {
  return cells.every((cell, index) => cell === `${index}`);
}

/** Whether the row above `first` is data with a missing value, such as "0," above "1,2.5", and so not a header. */
function isDataWithGap({ cells }: TextRow, first: TextRow): boolean {
  const [label = '', ...values] = cells;
  const isNext = /^\d+$/.test(label) && first.cells[0] === `${Number(label) + 1}`;
  return isNext && cells.length === first.cells.length && values.includes('');
}

function hasRowLabels(header: TextRow, first: TextRow): boolean {
  const [corner, ...headings] = header.cells;
  const hasEmptyCorner =
    corner === '' && headings.length === first.cells.length - 1 && headings.every(Boolean);
  return (hasEmptyCorner && /^\d+$/.test(first.cells[0] ?? '')) || lacksLabelHeading(header, first);
}

/** R's `write.table` quotes its headings and row labels, and gives the labels no heading. */
function lacksLabelHeading(header: TextRow, first: TextRow): boolean {
  return (
    header.cells.length === first.cells.length - 1 &&
    header.quoted.every(Boolean) &&
    first.quoted[0] === true &&
    first.cells.at(-1) !== '' &&
    first.cells.some((cell, index) => !first.quoted[index] && looksNumeric(cell))
  );
}

function folded(heading: string): string {
  return heading.normalize().toLowerCase();
}
