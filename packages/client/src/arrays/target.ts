import { quote, RdcdsError } from '@rdcds/protocol';

const EXCERPT_LENGTH = 40;

/** The file that is being read, and the vector that it must fill. */
export interface Target {
  /** The file's name, for messages. */
  source: string;
  /** How many numbers it must hold. */
  length: number;
}

export interface Decoded {
  values: Float64Array;
  /** What the user should know about how the file was read. */
  notes: string[];
  /** A reason to think that the values are wrong. With one, `add` needs `--force`. */
  doubt?: string | undefined;
}

export function badInput(message: string): RdcdsError {
  return new RdcdsError('INVALID_ARGUMENT', message);
}

/** `found` is such as "4 numbers". */
export function wrongCount({ source, length }: Target, found: string, advice: string[] = []): Error {
  return badInput([`${source} has ${found}, but the vector's length is ${length}.`, ...advice].join(' '));
}

/** The start of some of the file's text, safe to print. */
export function excerpt(text: string): string {
  return quote(text.slice(0, EXCERPT_LENGTH));
}
