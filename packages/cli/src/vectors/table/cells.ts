import { SEPARATORS, type Separator } from './options.js';

const [TAB, LINE_FEED, SPACE, QUOTE] = [9, 10, 32, 34];
/** Far more than any number or heading needs. The rest of a longer cell is dropped. */
const MAX_CELL_LENGTH = 4096;

export interface CellSink {
  /** Trimmed, and without its quotes. */
  cell(text: string, isQuoted: boolean): void;
  endRow(): void;
}

/** Cuts text into cells as it comes. CSV libraries hand over whole rows, and one row may be the whole vector. */
export class CellSplitter {
  isInQuotes = false;
  private breaksInQuotes = 0;
  /** A quote opens at the start of a cell, or straight after another. Elsewhere it is text, as in 5". */
  private mayQuote = true;
  /** What earlier pieces held of the current cell. Undefined once it was handed over for being too long. */
  private held: string | undefined = '';

  constructor(
    private readonly separator: Separator,
    /** Where the current row starts, counted from 1. */
    public line: number,
    private readonly sink: CellSink,
  ) {}

  feed(piece: string): void {
    const separator = SEPARATORS[this.separator].charCodeAt(0);
    const second = separator === SPACE ? TAB : separator;
    let start = 0;
    for (let at = 0; at < piece.length; at++) {
      const code = piece.charCodeAt(at);
      if (this.isInQuotes) {
        if (code === QUOTE) this.isInQuotes = false;
        else if (code === LINE_FEED) this.breaksInQuotes++;
      } else if (code === separator || code === second || code === LINE_FEED) {
        if (this.held !== undefined) this.handOver(this.held + piece.slice(start, at));
        this.held = '';
        this.mayQuote = true;
        start = at + 1;
        if (code === LINE_FEED) this.endRow();
      } else if (code === QUOTE) this.isInQuotes = this.mayQuote;
      else if (code > SPACE) this.mayQuote = false;
    }
    this.hold(piece.slice(start));
  }

  /** Ends the last row, unless a quote is still open. */
  finish(): void {
    this.feed('\n');
  }

  private endRow(): void {
    this.sink.endRow();
    this.line += 1 + this.breaksInQuotes;
    this.breaksInQuotes = 0;
  }

  private hold(text: string): void {
    if (this.held === undefined) return;
    const held = (this.held + text).trimStart();
    const isTooLong = held.trimEnd().length > MAX_CELL_LENGTH;
    if (isTooLong) this.handOver(held);
    this.held = isTooLong ? undefined : held.slice(0, MAX_CELL_LENGTH);
  }

  private handOver(raw: string): void {
    const text = raw.trim();
    if (text.length > MAX_CELL_LENGTH) this.sink.cell(text.slice(0, MAX_CELL_LENGTH), false);
    else if (text.length > 1 && text.charCodeAt(0) === QUOTE && text.endsWith('"')) {
      this.sink.cell(text.slice(1, -1).replaceAll('""', '"').trim(), true);
    } else if (text !== '' || this.separator !== 'space') this.sink.cell(text, false);
  }
}

export interface TextRow {
  cells: string[];
  quoted: boolean[];
  /** Counted from 1. */
  line: number;
}

/** The rows of a short text that hold anything. */
export function splitRows(text: string, separator: Separator, firstLine: number): TextRow[] {
  const rows: TextRow[] = [];
  let cells: string[] = [];
  let quoted: boolean[] = [];
  const endRow = (): void => {
    if (cells.some(Boolean)) rows.push({ cells, quoted, line: splitter.line });
    [cells, quoted] = [[], []];
  };
  const splitter = new CellSplitter(separator, firstLine, {
    cell(cell, isQuoted) {
      cells.push(cell);
      quoted.push(isQuoted);
    },
    endRow,
  });
  splitter.feed(text);
  splitter.finish();
  return rows;
}

/** Cells as the file might have spelt them, for a message. */
export function joinCells(cells: readonly string[], separator: Separator): string {
  return cells.slice(0, 40).join(SEPARATORS[separator]);
}
