// Cuts a table into cells with csv-parse. One row may be the whole vector, which is too large to hold as strings.
// So the parser is told that a separator ends a record too, and each of its records is then a single cell.
import { MIB } from '@rdcds/protocol';
import { CsvError, Parser } from 'csv-parse';
import { SEPARATORS, type Separator } from './options.js';

export interface CellSink {
  /** `text` is trimmed, and has no quotes around it. */
  cell(text: string, isQuoted: boolean): void;
  /** `lines` is more than 1 if quoted cells held line breaks. */
  endRow(lines: number): void;
}

/** Passes each cell to a sink during the `write` or `end` that completes it. */
export class CellSplitter extends Parser {
  private linesInRow = 1;

  constructor(
    private readonly separator: Separator,
    private readonly sink: CellSink,
    maxCellBytes = MIB,
  ) {
    super({
      record_delimiter: ['\n', SEPARATORS[separator], ...(separator === 'space' ? ['\t'] : [])],
      // Text with a zero byte is refused before it gets here, so this never splits a record.
      delimiter: '\0',
      raw: true,
      ltrim: true,
      // A quote inside a cell is text, as in 5".
      relax_quotes: true,
      max_record_size: maxCellBytes,
    });
    // Callers read `problem` instead.
    this.on('error', () => {});
  }

  /** Why the parser has stopped, if it has. */
  get problem(): string | undefined {
    if (!this.errored) return undefined;
    if (!(this.errored instanceof CsvError)) throw this.errored;
    const isQuoteOpen = this.errored.code === 'CSV_QUOTE_NOT_CLOSED';
    return isQuoteOpen ? 'a quote is never closed' : 'a cell of over 1 MiB is not a number';
  }

  /** Takes each record from the parser, in place of the stream's buffer. `raw` ends with the cell's separator. */
  override push(parsed: { record: [string]; raw: string } | null): boolean {
    if (!parsed) return true;
    const [cell] = parsed.record;
    const isQuoted = parsed.raw.trimStart().startsWith('"');
    // The parser leaves the quotes on if a space follows the closing one.
    const text = (isQuoted ? cell.replace(/^"(.*)"\s+$/s, '$1') : cell).trim();
    if (isQuoted) this.linesInRow += cell.split('\n').length - 1;
    // A run of spaces is one separator.
    if (text !== '' || isQuoted || this.separator !== 'space') this.sink.cell(text, isQuoted);
    if (parsed.raw.endsWith('\n')) {
      this.sink.endRow(this.linesInRow);
      this.linesInRow = 1;
    }
    return true;
  }
}

export interface TextRow {
  cells: string[];
  quoted: boolean[];
  /** Counted from 1. */
  line: number;
}

/** The rows of a short text, without the empty ones, and without a last row whose quote is still open. */
export function splitRows(text: string, separator: Separator, firstLine: number): TextRow[] {
  const rows: TextRow[] = [];
  let row: TextRow = { cells: [], quoted: [], line: firstLine };
  const sink: CellSink = {
    cell(cell, isQuoted) {
      row.cells.push(cell);
      row.quoted.push(isQuoted);
    },
    endRow(lines) {
      if (row.cells.some(Boolean)) rows.push(row);
      row = { cells: [], quoted: [], line: row.line + lines };
    },
  };
  new CellSplitter(separator, sink, Number.MAX_SAFE_INTEGER).end(`${text}\n`);
  return rows;
}

/** Joins the first cells of a row again, to quote it in a message. */
export function joinCells(cells: readonly string[], separator: Separator): string {
  return cells.slice(0, 40).join(SEPARATORS[separator]);
}
