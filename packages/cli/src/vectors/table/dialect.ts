// Guesses a table's separator and header from its start. The text alone cannot always tell: "1,5" and "1 200" are
// one number or two. Then every plausible arrangement is returned, and the vector's length decides between them.

import { excerpt } from '@rdcds/client/arrays';
import { counted } from '../../terminal/output.js';
import {
  type Arrangement,
  arrangeAll,
  arrangeByHeading,
  arrangeByPosition,
  headingsOf,
  startsWithValue,
} from './arrangement.js';
import { joinCells, splitRows, type TextRow } from './cells.js';
import { looksNumeric } from './numerals.js';
import { SEPARATORS, type Separator, type TableOptions } from './options.js';

/** These are never part of a number. */
const PLAIN_SEPARATORS: readonly Separator[] = ['semicolon', 'bar', 'tab'];
/** A comma may be a decimal mark, and a space may group digits. */
const DOUBTFUL_SEPARATORS: readonly Separator[] = ['comma', 'none', 'space'];
/**
 * Text with spaces that is one heading, and not several: "Net sales", "Energy (kWh)", "Week 3", "2024 totals",
 * "# weights".
 */
const PHRASE = /^\p{Lu}\S*\s\p{Ll}|\s[([\d]|^\d|[,:;]\s|^#\s\S+$/u;
const LISTED_HEADINGS = 5;

/** The start of a table, and what can be told from it. */
export class Sample {
  private readonly rowsBySeparator = new Map<Separator, TextRow[]>();

  constructor(
    private readonly text: string,
    private readonly options: TableOptions,
  ) {}

  /** The ways to read the table, likeliest first. None if the wanted numbers are not in the sample. */
  arrangements(): Arrangement[] {
    const { column, heading, position, skipColumns = 0 } = this.options;
    if (heading !== undefined) return this.byHeading(heading);
    if (position !== undefined) return this.byPosition(position, false);
    if (column === undefined) {
      return this.distinct(this.separators(), (rows, separator) => arrangeAll(rows, separator, skipColumns));
    }
    if (!/^[1-9]\d*$/.test(column)) return this.byHeading(column);
    // A number past the last column, such as a year, can only be a heading.
    const isPosition = this.columnSeparators().some((separator) =>
      this.rows(separator).some(({ cells }) => cells.length >= Number(column)),
    );
    return isPosition ? this.byPosition(Number(column), true) : this.byHeading(column);
  }

  /** Says why no arrangement was found, as the rest of a sentence that starts with the file's name. */
  whyNone(): string {
    const { column, heading, position } = this.options;
    const separator = this.columnSeparators()[0] ?? 'none';
    const rows = this.rows(separator);
    const last = rows.at(-1);
    if (!last)
      return this.text.includes('"') ? 'has 0 numbers, or a quote that is never closed' : 'has 0 numbers';
    const name = heading ?? column;
    if (name === undefined && position === undefined) {
      const labels = last.cells.findIndex(looksNumeric);
      const line = `line ${last.line}, ${excerpt(joinCells(last.cells, separator))}`;
      return labels > 0
        ? `has no row that starts with a number (${line}). Take one column with --column, or leave out the labels with --skip-columns ${labels}`
        : `has 0 numbers (${line}, is taken for a heading)`;
    }
    const top = rows.find(({ cells }) => cells.length === last.cells.length) ?? last;
    const listed = top.cells.slice(0, LISTED_HEADINGS).map(excerpt).join(', ');
    const found = `Line ${top.line} has ${counted(top.cells.length, 'cell')}: ${listed}${top.cells.length > LISTED_HEADINGS ? ' and more' : ''}`;
    if (heading === undefined && /^[1-9]\d*$/.test(`${position ?? column}`)) {
      return `has no numbers in column ${`${position ?? column}`.slice(0, 20)}. ${found}. Pass another position, --heading or --separator`;
    }
    return `has no numbers under a heading ${excerpt(name ?? '')}. ${found}. Pass another heading, --position or --separator`;
  }

  private byPosition(position: number, mayBeHeading: boolean): Arrangement[] {
    return this.distinct(this.columnSeparators(), (rows, separator) =>
      arrangeByPosition(rows, separator, position, mayBeHeading),
    );
  }

  /** The heading reveals the separator, because only the right separator makes it a whole cell. */
  private byHeading(name: string): Arrangement[] {
    const likely = this.columnSeparators();
    const others = this.options.separator ? [] : [...PLAIN_SEPARATORS, ...DOUBTFUL_SEPARATORS];
    let fallback: Arrangement | undefined;
    for (const separator of new Set([...likely, ...others])) {
      const arrangement = arrangeByHeading(this.rows(separator), separator, name);
      if (arrangement && startsWithValue(arrangement) && !arrangement.doubt) {
        // Under a lone heading, a comma further down is a decimal mark.
        const isLone = arrangement.header?.cells.length === 1 && arrangement.first.cells.length === 1;
        if (isLone && !this.options.separator) return [{ ...arrangement, separator: 'none' }];
        if (!fallback?.doubt || likely.includes(separator)) return [arrangement];
      }
      fallback ??= arrangement;
    }
    return fallback ? [fallback] : [];
  }

  /** The arrangements under these separators, except duplicates and those that the header rules out. */
  private distinct(
    separators: readonly Separator[],
    find: (rows: readonly TextRow[], separator: Separator) => Arrangement | undefined,
  ): Arrangement[] {
    const arrangements = separators.flatMap((separator) => find(this.rows(separator), separator) ?? []);
    const lines = arrangements.find(({ separator }) => separator === 'none');
    if (!lines) return arrangements;
    const split = arrangements.filter((arrangement) =>
      this.body(arrangement).some(({ cells }) => cells.length > 1),
    );
    if (split.some((arrangement) => this.hasHeadingPerColumn(arrangement))) return split;
    return arrangements.filter((arrangement) => arrangement === lines || split.includes(arrangement));
  }

  /** True of "id,count" above "1,120". A phrase such as "Weight, kg" or "Net sales" heads one column. */
  private hasHeadingPerColumn(arrangement: Arrangement): boolean {
    const { header, first, separator } = arrangement;
    if (!header) return false;
    const headings = headingsOf(header, first);
    const widths = new Set(this.body(arrangement).map(({ cells }) => cells.length));
    if (headings.length < 2 || !widths.has(headings.length)) return false;
    if (header.quoted.some(Boolean)) return true;
    const text = this.rows('none').find(({ line }) => line === header.line)?.cells[0] ?? '';
    const isMarkNamed = this.options.decimal === 'comma' && arrangement.column === undefined;
    if (separator === 'comma') return !isMarkNamed && !/,\s/.test(text);
    return widths.size === 1 && !PHRASE.test(text);
  }

  /** The separators to try when all columns are read. A wrong one then fails on some cell, so trying many is safe. */
  private separators(): readonly Separator[] {
    if (this.options.separator) return [this.options.separator];
    const [plain] = PLAIN_SEPARATORS.filter((separator) => this.isSeparatedBy(separator)).sort(
      (a, b) => this.regularCuts(b) - this.regularCuts(a),
    );
    if (plain) return [plain];
    // The last row, by which the plain separators were judged, may be short or a footer, so they are still tried.
    return [
      ...DOUBTFUL_SEPARATORS,
      ...PLAIN_SEPARATORS.filter((each) => this.text.includes(SEPARATORS[each])),
    ];
  }

  /**
   * The separators to try when one column is read. A wrong one can still give a column of numbers, so several are
   * tried only if the last row is all numbers under each.
   */
  private columnSeparators(): readonly Separator[] {
    const separators = this.separators();
    if (separators.length === 1) return separators;
    const numeric = DOUBTFUL_SEPARATORS.filter((separator) => allNumeric(this.lastCells(separator)));
    if (this.options.decimal === 'comma' && numeric.includes('none'))
      return [...new Set<Separator>(['none', ...numeric])];
    if (numeric.length > 0) return numeric;
    if (this.lastCells('comma').length > 1) {
      const isMark = this.lastCells('space').some((cell) => /,\d/.test(cell) && looksNumeric(cell));
      const isSpaced = this.hasHeader('space') && this.regularCuts('space') > this.regularCuts('comma');
      return isMark && isSpaced ? ['space'] : ['comma'];
    }
    const plain = PLAIN_SEPARATORS.find((each) => this.rows(each).filter(hasNumberAmongCells).length > 1);
    if (plain) return [plain];
    const commas = this.rows('comma').filter(hasNumberAmongCells).length;
    return commas > this.rows('space').filter(hasNumberAmongCells).length ? ['comma'] : ['space', 'none'];
  }

  /**
   * Judges by the last row, since titles are at the top. Other rows overrule it if its separator is only in a
   * remark.
   */
  private isSeparatedBy(separator: Separator): boolean {
    if (!this.text.includes(SEPARATORS[separator])) return false;
    const cells = this.lastCells(separator);
    if (cells.length < 2 || !cells.some(looksNumeric)) return false;
    if (separator === 'tab' && cells.slice(0, -1).some((cell) => cell.endsWith(','))) return false;
    const separated = new Set(
      this.rows(separator).flatMap(({ cells, line }) => (cells.length > 1 ? line : [])),
    );
    const without = this.rowsLikeLast('comma').filter(({ line }) => !separated.has(line));
    // If the last row is all numbers, only other rows of data can dispute it, and a title cannot.
    const isDisputed = allNumeric(cells)
      ? without.filter(hasNumberAmongCells).length > 1
      : without.length > 0;
    // Commas count half, as they are also decimal marks and punctuation.
    return !isDisputed || this.regularCuts(separator) >= this.regularCuts('comma') / 2;
  }

  /** Counts the separator in rows that are as wide as the last. The right separator makes every row that wide. */
  private regularCuts(separator: Separator): number {
    return this.rowsLikeLast(separator).length * (this.lastCells(separator).length - 1);
  }

  private rowsLikeLast(separator: Separator): TextRow[] {
    const width = this.lastCells(separator).length;
    return this.rows(separator).filter(({ cells }) => cells.length === width);
  }

  private hasHeader(separator: Separator): boolean {
    return this.rowsLikeLast(separator).some(({ cells }) => !cells.some(looksNumeric));
  }

  private lastCells(separator: Separator): string[] {
    return this.rows(separator).findLast(({ cells }) => cells.some((cell) => /\d/.test(cell)))?.cells ?? [''];
  }

  private body({ separator, first }: Arrangement): TextRow[] {
    return this.rows(separator).filter(({ line }) => line >= first.line);
  }

  private rows(wanted: Separator): TextRow[] {
    // A separator that never occurs gives the same rows as `none`, so those are reused.
    const occurs = wanted === 'space' ? /[ \t]/.test(this.text) : this.text.includes(SEPARATORS[wanted]);
    const separator = occurs ? wanted : 'none';
    const rows =
      this.rowsBySeparator.get(separator) ?? splitRows(this.text, separator, 1 + (this.options.skip ?? 0));
    this.rowsBySeparator.set(separator, rows);
    return rows;
  }
}

function hasNumberAmongCells({ cells }: TextRow): boolean {
  return cells.length > 1 && cells.some(looksNumeric);
}

function allNumeric(cells: readonly string[]): boolean {
  return cells.some(Boolean) && cells.filter(Boolean).every(looksNumeric);
}
