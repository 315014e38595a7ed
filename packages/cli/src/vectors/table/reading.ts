import { excerpt, type Target, wrongCount } from '@rdcds/client/arrays';
import { wrongCall } from '../../terminal/failure.js';
import { counted } from '../../terminal/output.js';
import { type Arrangement, isNumbered } from './arrangement.js';
import { type CellSink, CellSplitter, joinCells } from './cells.js';
import { type Flaw, looksNumeric, NumeralReader } from './numerals.js';
import type { TableOptions } from './options.js';

/** A reading continues for this many pieces after it fails. If the table ends there, the error can give its size. */
const PIECES_PAST_FAILURE = 1;
const SHOWN_CELLS = 8;
const MAX_FOOTER_ROWS = 10;
const TOTAL = /^(grand |sub)?(totals?|sum|summe|gesamt|totale|totaal|somme)\b/i;

/** One pass over a table by one arrangement: the numbers that it gives, or what is wrong and which flag would help. */
export class Reading implements CellSink {
  readonly values: Float64Array;
  /** How many cells were taken. The count continues past the vector's length, and past a flaw. */
  count = 0;
  flaw: Flaw | undefined;

  private readonly splitter: CellSplitter;
  private readonly numerals: NumeralReader;
  private readonly skipColumns: number;
  private piecesPastFailure = 0;
  private isFinished = false;

  /** Where the current row starts, counted from 1. */
  private line: number;
  private rows = 0;
  private lastLine = 0;
  private firstRow = { width: 0, count: 0 };
  /** The first row that comes after the vector is full. */
  private footer: { line: number; text: string; rowsAbove: number } | undefined;
  /** The first row of nothing but empty cells, below the first row. */
  private emptyLine: number | undefined;
  /** Spreadsheets pad rows with empty cells on either side. An empty cell in a column with values is a gap instead. */
  private readonly filled = { left: Infinity, right: -1 };
  private readonly padding = { left: -1, leftLine: 0, right: Infinity, rightLine: 0 };

  /** Of the current row: how many cells, the first and last that are filled, and the one that is wanted. */
  private width = 0;
  private left = -1;
  private right = -1;
  private wanted = '';
  private hasQuotes = false;
  private countAbove = 0;
  /** The first filled cells of the latest row that has any. */
  private readonly shown: string[] = [];
  private shownCount = 0;

  constructor(
    readonly arrangement: Arrangement,
    private readonly target: Target,
    private readonly options: TableOptions,
  ) {
    this.values = new Float64Array(target.length);
    this.splitter = new CellSplitter(arrangement.separator, this);
    this.line = 1 + (options.skip ?? 0);
    this.numerals = new NumeralReader(options.decimal);
    this.skipColumns = options.skipColumns ?? 0;
  }

  get isOver(): boolean {
    return this.piecesPastFailure > PIECES_PAST_FAILURE || this.splitter.problem !== undefined;
  }

  get fits(): boolean {
    return this.isFinished && !this.flaw && this.count === this.target.length;
  }

  feed(piece: string): void {
    if (this.flaw || this.count > this.target.length) this.piecesPastFailure++;
    if (!this.isOver) this.splitter.write(piece);
    if (this.splitter.problem) this.fail(this.splitter.problem);
  }

  finish(): void {
    if (this.isOver) return;
    this.splitter.end('\n');
    if (this.splitter.problem) this.fail(this.splitter.problem);
    this.flaw ??= this.numerals.finish(this.arrangement.separator === 'semicolon' ? 'comma' : 'point');
    this.isFinished = true;
  }

  cell(text: string, isQuoted: boolean): void {
    const column = this.width++;
    this.hasQuotes ||= isQuoted;
    if (text === '' || this.line < this.arrangement.first.line) return;
    if (this.right === -1) this.shownCount = 0;
    if (this.shownCount < SHOWN_CELLS) this.shown[this.shownCount++] = text;
    if (column === this.arrangement.column) this.wanted = text;
    if (this.arrangement.column === undefined && column >= this.skipColumns) {
      if (this.left === -1) this.left = column;
      else if (column > this.right + 1) this.fail('an empty cell is not a number');
      this.take(text);
    }
    this.right = column;
  }

  endRow(lines: number): void {
    if (this.right !== -1) {
      if (this.arrangement.column === undefined) this.checkPadding();
      else this.takeWanted();
      this.lastLine = this.line;
      if (this.rows === 0) this.firstRow = { width: this.width, count: this.count };
      if (this.countAbove === this.target.length) {
        this.footer ??= { line: this.lastLine, text: this.latestRow(), rowsAbove: this.rows };
      }
      this.rows++;
      this.countAbove = this.count;
    } else if (this.rows > 0 && (this.width > 1 || this.hasQuotes)) this.noteEmptyRow();
    this.line += lines;
    this.hasQuotes = false;
    this.width = 0;
    this.left = this.right = -1;
    this.wanted = '';
  }

  gapWarning(): string | undefined {
    const { emptyLine = Infinity, lastLine, target } = this;
    if (emptyLine >= lastLine) return undefined;
    return `Warning: line ${emptyLine} of ${target.source} has only empty cells, and is skipped.`;
  }

  doubtAboutTotal(): string | undefined {
    if (this.rows < 2 || !TOTAL.test(this.latestRow())) return undefined;
    return `line ${this.lastLine} of ${this.target.source}, ${excerpt(this.latestRow())}, looks like a total, and is read as a value.`;
  }

  /** The error for a reading that does not fit, with the flags that would help. */
  refusal(): Error {
    const { flaw, target, arrangement } = this;
    if (flaw) {
      return wrongCall(
        [`${target.source}, line ${flaw.line}: ${flaw.problem}.`, ...this.adviceOn(flaw)].join(' '),
      );
    }
    if (!this.isFinished) {
      return wrongCount(target, `more than ${counted(target.length, 'number')}`, this.adviceOnColumns());
    }
    const { first, header, separator } = arrangement;
    const lines = this.rows === 1 ? `line ${first.line}` : `lines ${first.line} to ${this.lastLine}`;
    const skipped = header
      ? ` (line ${header.line}, ${excerpt(joinCells(header.cells, separator))}, is taken for a heading)`
      : '';
    return wrongCount(target, `${counted(this.count, 'number')} on ${lines}${skipped}`, this.adviceOnCount());
  }

  private take(text: string): void {
    const index = this.count++;
    if (this.flaw) return;
    const value = this.numerals.read(text, this.line);
    if (typeof value !== 'number') this.flaw = value;
    else if (index < this.target.length) this.values[index] = value;
  }

  /**
   * pandas writes a row of NaN as empty cells. Were it skipped, a header of 0,1,2 could be taken for data in its
   * place.
   */
  private noteEmptyRow(): void {
    const { header, first } = this.arrangement;
    this.emptyLine ??= this.line;
    if (!header && isNumbered(first.cells) && this.width === first.cells.length)
      this.fail('an empty cell is not a number');
  }

  private takeWanted(): void {
    // A stray separator would shift the column.
    if (this.rows > 0 && this.width !== this.firstRow.width) {
      this.fail(`${counted(this.width, 'cell')}, but the first row has ${this.firstRow.width}`);
    }
    if (this.wanted === '') this.fail('an empty cell is not a number');
    this.take(this.wanted);
  }

  private checkPadding(): void {
    const { filled, padding, left, right, line } = this;
    if (left === -1) {
      this.fail('an empty cell is not a number');
      return;
    }
    filled.left = Math.min(filled.left, left);
    filled.right = Math.max(filled.right, right);
    if (left - 1 > padding.left) Object.assign(padding, { left: left - 1, leftLine: line });
    if (right + 1 < Math.min(this.width, padding.right))
      Object.assign(padding, { right: right + 1, rightLine: line });
    if (padding.left >= filled.left) this.fail('an empty cell is not a number', padding.leftLine);
    if (padding.right <= filled.right) this.fail('an empty cell is not a number', padding.rightLine);
  }

  private fail(problem: string, line = this.line): void {
    this.flaw ??= { line, problem };
  }

  private latestRow(): string {
    return joinCells(this.shown.slice(0, this.shownCount), this.arrangement.separator);
  }

  private adviceOn({ line, kind }: Flaw): string[] {
    const isText = kind === 'text';
    const footer = line === this.footer?.line ? this.adviceOnFooter() : [];
    if (footer.length > 0) return footer;
    const { first, column } = this.arrangement;
    const advice = isText ? this.adviceOnColumns() : [];
    if (isText && line === first.line && !first.cells.some(looksNumeric)) {
      const position = column === undefined ? '' : ` --position ${column + 1}`;
      advice.push(`If that line is a heading, pass --skip ${line}${position}.`);
    } else if (this.isFinished && line === this.lastLine && TOTAL.test(this.latestRow())) {
      advice.push(this.leaveOut(line, this.latestRow(), 1));
    }
    return advice;
  }

  private adviceOnCount(): string[] {
    const { count, rows, firstRow, arrangement } = this;
    const { length } = this.target;
    if (count < length) return [];
    if (rows === length) return this.adviceOnColumns();
    const endsInTotal = TOTAL.test(this.latestRow());
    // Leaving out the last rows is poor advice if they are most of the table.
    const advice = endsInTotal || count <= 2 * length ? this.adviceOnFooter() : [];
    if (endsInTotal) {
      if (advice.length === 0) advice.push(this.leaveOut(this.lastLine, this.latestRow(), 1));
    } else if (count - firstRow.count === length) {
      const byHeading =
        arrangement.column === undefined || arrangement.header ? '' : ', or name the column with --heading';
      advice.unshift(
        `If line ${arrangement.first.line} is a header, pass --skip ${arrangement.first.line}${byHeading}.`,
      );
    }
    if (count - rows === length)
      advice.push(`If the first column holds labels, pass --skip-columns ${this.skipColumns + 1}.`);
    return advice.length > 0 && rows !== length + 1 ? advice : [...advice, ...this.adviceOnColumns()];
  }

  private adviceOnColumns(): string[] {
    const { count } = this.firstRow;
    if (count < 2 || this.rows < 2) return [];
    const { separator } = this.arrangement;
    const mayBeOne =
      count === 2 && !this.flaw && !this.options.separator && ['comma', 'space'].includes(separator);
    return [
      `It has ${count} columns: name one with --column.`,
      ...(mayBeOne ? ['If each line is one number, pass --separator none.'] : []),
    ];
  }

  private adviceOnFooter(): string[] {
    const { footer } = this;
    if (!footer || !this.isFinished || this.rows - footer.rowsAbove > MAX_FOOTER_ROWS) return [];
    return [this.leaveOut(footer.line, footer.text, this.rows - footer.rowsAbove)];
  }

  private leaveOut(line: number, text: string, rows: number): string {
    const below = rows > 1 ? ' and what follows,' : '';
    return `To leave out line ${line}, ${excerpt(text)},${below} pass --skip-last ${rows + (this.options.skipLast ?? 0)}.`;
  }
}
