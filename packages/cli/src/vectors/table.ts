import { quote, RdcdsError } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { counted } from '../terminal/units.js';
import { type Cell, type DecimalMark, looksNumeric, readNumerals } from './numerals.js';
import { possibleSeparators, type Row, splitRows, WHOLE_LINES } from './rows.js';

export interface TableOptions {
  /** A heading, or a number from 1. */
  column?: string;
  /** Lines at the top. */
  skip?: number;
  decimal?: DecimalMark;
}

/** Reads CSV and its kin, row by row. Where the separator is in doubt, the vector's length settles it. */
export function readTable(whole: string, source: string, length: number, options: TableOptions): number[] {
  const text = blankTop(whole, options.skip ?? 0);
  const separators = possibleSeparators(text).slice(0, options.column === undefined ? undefined : 1);
  const refusals: RdcdsError[] = [];
  for (const separator of separators) {
    try {
      return readSeparated(text, separator, source, length, options);
    } catch (error) {
      if (!(error instanceof RdcdsError)) throw error;
      refusals.push(error);
    }
  }
  throw refusals[separators.indexOf(likeliest(separators, text, length))];
}

function readSeparated(
  text: string,
  separator: string,
  source: string,
  length: number,
  { column, decimal }: TableOptions,
): number[] {
  const rows = splitRows(text, separator, source);
  const { cells, firstRow } = column === undefined ? allCells(rows) : oneColumn(rows, column, source);
  const values = readNumerals(cells, source, separator === ';' ? 'comma' : 'point', decimal);
  if (values.length === length) return values;

  const found = `${source} has ${counted(values.length, 'number')}${whereFound(cells, firstRow === -1 ? rows.at(-1) : rows[firstRow - 1], separator)}`;
  const advice = values.length > length ? ' To take part of a table, use --column or --skip.' : '';
  throw wrongCall(`${found}, but the vector's length is ${length}.${advice}`);
}

interface Selection {
  cells: Cell[];
  /** The first row below the headings, or -1. */
  firstRow: number;
}

function allCells(rows: readonly Row[]): Selection {
  const firstRow = rows.findIndex(isData);
  const data = firstRow === -1 ? [] : rows.slice(firstRow);
  // Spreadsheets pad rows with empty cells on either side, but a gap inside is a missing value.
  const left = data.reduce((least, { cells }) => Math.min(least, cells.findIndex(Boolean)), Infinity);
  const right = data.reduce((most, { cells }) => Math.max(most, cells.findLastIndex(Boolean)), 0);
  const cells = data.flatMap(({ cells, line }) =>
    cells.slice(left, right + 1).map((text) => ({ text, line })),
  );
  return { cells, firstRow };
}

/** A title such as "Readings, 2024" starts with a word. */
function isData({ cells }: Row): boolean {
  const first = cells.find(Boolean) ?? '';
  // A mistyped first value must be refused, not skipped. "2024 readings" is still a title.
  return looksNumeric(first) || /^[-+−.]?\d\S*$/.test(first);
}

function oneColumn(rows: readonly Row[], column: string, source: string): Selection {
  const isWanted = (cell: string): boolean =>
    cell.normalize().toLowerCase() === column.normalize().toLowerCase();
  let index = Number(column) - 1;
  let firstRow = rows.findIndex(({ cells }) => looksNumeric(cells[index] ?? ''));
  if (!/^[1-9]\d*$/.test(column)) {
    // A title may repeat the column's name, so the last such row is the header.
    const header = rows.findLastIndex(({ cells }) => cells.some(isWanted));
    const matches = rows[header]?.cells.filter(isWanted).length ?? 0;
    if (matches !== 1) {
      throw wrongCall(
        `${source} has ${counted(matches, 'column')} named ${quote(column)}. Give its number instead.`,
      );
    }
    index = rows[header]?.cells.findIndex(isWanted) ?? 0;
    firstRow = header + 1;
  }
  const data = firstRow === -1 ? [] : rows.slice(firstRow);
  const width = data[0]?.cells.length;
  const ragged = data.find(({ cells }) => cells.length !== width);
  if (ragged) {
    throw wrongCall(
      `${source}, line ${ragged.line}: ${counted(ragged.cells.length, 'cell')}, but the first row has ${width}.`,
    );
  }
  return { cells: data.map(({ cells, line }) => ({ text: cells[index] ?? '', line })), firstRow };
}

function whereFound(cells: readonly Cell[], heading: Row | undefined, separator: string): string {
  const [first, last] = [cells[0]?.line, cells.at(-1)?.line];
  const lines = first === last ? ` on line ${first}` : ` on lines ${first} to ${last}`;
  const skipped =
    heading &&
    ` (line ${heading.line}, ${quote(heading.cells.join(separator).slice(0, 30))}, is taken for a heading)`;
  return `${first ? lines : ''}${skipped ?? ''}`;
}

/** Whose refusal to show: the reading that the file most looks like. */
function likeliest(separators: readonly string[], text: string, length: number): string {
  if (separators.length === 1) return separators[0] ?? ',';
  const lines = text.split('\n').filter((line) => /^\W*\d/.test(line));
  if (lines.length === length) return WHOLE_LINES;
  const last = lines.at(-1) ?? '';
  return !last.includes(',') && /\d +[-+\d]/.test(last) ? ' ' : ',';
}

/** Empties lines rather than drop them, so that line numbers hold. */
function blankTop(text: string, lines: number): string {
  if (lines === 0) return text;
  return text
    .split('\n')
    .map((content, index) => (index < lines ? '' : content))
    .join('\n');
}
