import { quote } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';

export type DecimalMark = 'point' | 'comma';

export interface Cell {
  text: string;
  /** Counted from 1. */
  line: number;
}

const MAX_NUMERAL_LENGTH = 400;

function numeralWith(mark: string, group: string): RegExp {
  const whole = `(?:\\d+|[1-9]\\d{0,2}(?:[${group}'’ \\u00a0\\u202f\\u2009]\\d{3})+)`;
  return new RegExp(`^[-+−]?(?:${whole}(?:[${mark}]\\d*)?|[${mark}]\\d+)(?:[eE][-+]?\\d+)?$`);
}

const NUMERALS = { point: numeralWith('.', ','), comma: numeralWith(',', '.') };

/** True also of a number gone wrong, so that a bad first value is never skipped as a heading. */
export function looksNumeric(text: string): boolean {
  return /^[-+−]?(nan|inf|infinity|null|none|n\/?a|#\S+[!?]|#n\/a)$/i.test(text) || isNumeral(text);
}

/**
 * The cells' values. One decimal mark holds for the whole file, and any cell that shows it settles it.
 * `usual` is the mark that goes with the file's separator: "1,234" is taken on that alone, and no other way.
 */
export function readNumerals(
  cells: readonly Cell[],
  source: string,
  usual: DecimalMark,
  chosen: DecimalMark | undefined,
): number[] {
  const mark = chosen ?? cells.map(({ text }) => markShownBy(text)).find(Boolean) ?? usual;
  return cells.map(({ text, line }) => {
    const refuse = (fault: string): Error =>
      wrongCall(`${source}, line ${line}: ${text ? quote(text.slice(0, 40)) : 'an empty cell'} ${fault}.`);
    if (!isNumeral(text)) {
      throw refuse('is not a number. To take part of a table, use --column or --skip');
    }
    if (!NUMERALS[mark].test(text)) {
      throw refuse(`does not fit the decimal ${mark} of ${chosen ? '--decimal' : 'the other numbers'}`);
    }
    const group = mark === 'point' ? ',' : '.';
    if (!chosen && text.includes(group) && !markShownBy(text)) {
      throw refuse('may be thousands or a fraction. Pass --decimal point or --decimal comma');
    }
    const plain = text.replaceAll(group, '').replace(',', '.').replace('−', '-');
    const value = Number(plain.replace(/['’\s]/g, ''));
    if (!Number.isFinite(value)) throw refuse('is too large');
    return value;
  });
}

function isNumeral(text: string): boolean {
  return text.length <= MAX_NUMERAL_LENGTH && (NUMERALS.point.test(text) || NUMERALS.comma.test(text));
}

function markShownBy(text: string): DecimalMark | undefined {
  if (text.length > MAX_NUMERAL_LENGTH) return undefined;
  const fitsPoint = NUMERALS.point.test(text);
  if (fitsPoint === NUMERALS.comma.test(text)) return undefined;
  return fitsPoint ? 'point' : 'comma';
}
