import { CsvError, parse } from 'csv-parse/sync';
import { wrongCall } from '../terminal/failure.js';
import { looksNumeric } from './numerals.js';

/** Stands for "no separator": text never holds it. */
export const WHOLE_LINES = '\0';

export interface Row {
  cells: string[];
  /** Counted from 1. */
  line: number;
}

/** The separators that the file may be using, likeliest first. Its last line decides: titles are at the top. */
export function possibleSeparators(text: string): string[] {
  const body = text.trimEnd();
  const lastLine = text.slice(body.lastIndexOf('\n') + 1).replace(/"[^"]*"/g, '""');
  const certain = [';', '|', '\t'].find((separator) => lastLine.includes(separator));
  if (certain) return certain === '\t' && /,\t/.test(lastLine) ? [','] : [certain];
  // A comma may be a decimal mark, and a space may group digits.
  return [',', WHOLE_LINES, ' '];
}

/** The rows that hold anything, with their cells trimmed. */
export function splitRows(text: string, separator: string, source: string): Row[] {
  const rows =
    separator === ' ' || !text.includes('"')
      ? splitPlain(text, separator)
      : splitQuoted(text, separator, source);
  return rows.filter(({ cells }) => cells.some((cell) => cell !== ''));
}

function splitPlain(text: string, separator: string): Row[] {
  return text.split('\n').map((content, index) => {
    const cells =
      separator === ' ' ? words(content.trim()) : content.split(separator).map((cell) => cell.trim());
    return { cells, line: index + 1 };
  });
}

/** A title with a number in it stays one cell. */
function words(content: string): string[] {
  const cells = content.split(/[ \t]+/);
  return looksNumeric(cells[0] ?? '') ? cells : [content];
}

function splitQuoted(text: string, delimiter: string, source: string): Row[] {
  const rows: Row[] = [];
  try {
    parse(text, {
      delimiter,
      record_delimiter: '\n',
      relax_column_count: true,
      relax_quotes: true,
      on_record: (record: string[], { lines }) => {
        // A space before a quote keeps the parser from taking it off.
        rows.push({ cells: record.map((cell) => cell.trim().replace(/^"(.*)"$/, '$1')), line: lines });
        return null;
      },
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw wrongCall(`${source}, line ${(rows.at(-1)?.line ?? 0) + 1}: a quote is never closed.`);
  }
  return rows;
}
