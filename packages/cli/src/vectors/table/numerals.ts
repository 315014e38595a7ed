import { excerpt } from '@rdcds/client/arrays';
import type { DecimalMark } from './options.js';

const MAX_NUMERAL_LENGTH = 400;

function numeralWith(mark: string, group: string): RegExp {
  const whole = `(?:\\d+|[1-9]\\d{0,2}(?:[${group}'’ \\u00a0\\u202f\\u2009]\\d{3})+)`;
  return new RegExp(`^[-+−]?(?:${whole}(?:[${mark}]\\d*)?|[${mark}]\\d+)(?:[eE][-+]?\\d+)?$`);
}

const NUMERALS = { point: numeralWith('.', ','), comma: numeralWith(',', '.') };
const GROUP_MARKS = { point: ',', comma: '.' };
/** The fast path: numerals that `Number` reads as they are, and that cannot overflow. */
const PLAIN_INTEGER = /^-?\d{1,30}$/;
const PLAIN_DECIMAL = /^-?\d{1,30}(?:\.\d{1,30})?(?:[eE][-+]?\d\d?)?$/;

/** Also true of NaN, #DIV/0! and the like, so that a bad first value is never skipped as a heading. */
export function looksNumeric(text: string): boolean {
  return (
    fits(text, 'point') ||
    fits(text, 'comma') ||
    /^[-+−]?(nan|inf|infinity|null|none|n\/?a|#\S+[!?]|#n\/a)$/i.test(text)
  );
}

function fits(text: string, mark: DecimalMark): boolean {
  return text.length <= MAX_NUMERAL_LENGTH && NUMERALS[mark].test(text);
}

/** A fault in a table that makes it unreadable, whatever the vector's length. */
export interface Flaw {
  line: number;
  problem: string;
  /** `text` is a cell that is not a number. `doubt` is one that could be either of two numbers. */
  kind?: 'text' | 'doubt';
}

/**
 * Reads one table's cells. One decimal mark holds for them all, and the first cell that shows it settles it.
 * Unless the user chose the mark, "1,234" is read as a fraction, and refused if a later cell shows it to be thousands.
 */
export class NumeralReader {
  private mark: DecimalMark | undefined;
  /** For each mark, the first cell that would be thousands under it, and a fraction under the other. */
  private readonly doubts: Partial<Record<DecimalMark, Flaw>> = {};

  constructor(private readonly chosen: DecimalMark | undefined) {
    this.mark = chosen;
  }

  read(text: string, line: number): number | Flaw {
    if ((this.mark === 'point' ? PLAIN_DECIMAL : PLAIN_INTEGER).test(text)) return Number(text);
    const flaw = (problem: string): Flaw => ({ line, problem: `${excerpt(text)} ${problem}` });
    const [fitsPoint, fitsComma] = [fits(text, 'point'), fits(text, 'comma')];
    if (!fitsPoint && !fitsComma) return { ...flaw('is not a number'), kind: 'text' };

    let mark: DecimalMark = fitsPoint ? 'point' : 'comma';
    if (fitsPoint !== fitsComma) {
      this.mark ??= mark;
      if (mark !== this.mark) {
        return flaw(
          `does not fit the decimal ${this.mark} of ${this.chosen ? '--decimal' : 'the other numbers'}`,
        );
      }
    } else if (this.chosen) mark = this.chosen;
    else if (/[.,]/.test(text)) {
      mark = text.includes(',') ? 'comma' : 'point';
      this.doubts[mark === 'comma' ? 'point' : 'comma'] ??= {
        ...flaw('may be thousands or a fraction. Pass --decimal point or --decimal comma'),
        kind: 'doubt',
      };
    }
    const plain = text.replaceAll(GROUP_MARKS[mark], '').replace(',', '.').replace('−', '-');
    const value = Number(plain.replace(/['’\s]/g, ''));
    if (!Number.isFinite(value)) return flaw('is too large');
    return (this.mark && this.doubts[this.mark]) ?? value;
  }

  /** `usual` is the mark that goes with the table's separator. It holds if no cell showed one. */
  finish(usual: DecimalMark): Flaw | undefined {
    return this.doubts[this.mark ?? usual];
  }
}
