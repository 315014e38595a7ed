export const DECIMAL_MARKS = ['point', 'comma'] as const;
export type DecimalMark = (typeof DECIMAL_MARKS)[number];

/** With `none`, only the end of a line ends a cell. */
export const SEPARATORS = {
  comma: ',',
  semicolon: ';',
  tab: '\t',
  bar: '|',
  space: ' ',
  none: '\n',
} as const;
export type Separator = keyof typeof SEPARATORS;

/** What the user may say about a table, where the file itself leaves doubt. */
export interface TableOptions {
  /** A heading or a position, whichever the table has. */
  column?: string;
  heading?: string;
  /** Counted from 1. */
  position?: number;
  /** Lines at the top. */
  skip?: number;
  /** Lines at the end, not counting blank ones. */
  skipLast?: number;
  /** Columns on the left. */
  skipColumns?: number;
  separator?: Separator;
  decimal?: DecimalMark;
}
