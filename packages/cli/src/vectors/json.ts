import { wrongCall } from '../terminal/failure.js';
import { counted } from '../terminal/output.js';
import { excerpt, type Target, wrongCount } from './target.js';

const MAX_DEPTH = 64;
const MAX_WORD_LENGTH = 4096;
const KEPT_STRING_LENGTH = 64;
const LONGEST_ESCAPE = '\\u0000'.length;

const WORD = /[^\s,:[\]{}"]+/y;
const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?$/;
const STRING_BODY = /(?:[^"\\\n]+|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*/y;

/** An array of numbers, nested or not, or the `values` that `get --json` prints. */
export async function readJson(text: AsyncIterable<string>, target: Target): Promise<Float64Array> {
  const reader = new JsonReader(target);
  for await (const piece of text) reader.feed(piece);
  return reader.finish();
}

/** `JSON.parse` would need the whole text, and could not stop at the first number too many. */
class JsonReader {
  private readonly values: Float64Array;
  private count = 0;
  private line = 1;
  /** The end of the last piece, if a token may go on in the next. */
  private held = '';
  /** The start of the string that is being read. */
  private string: string | undefined;
  /** The bracket that closes each open array or object. */
  private readonly closers: string[] = [];
  private expected: 'value' | 'key' | 'colon' | 'comma' = 'value';
  private mayClose = false;
  /** Whether the value that is being read is the vector, or part of it. */
  private isWanted = true;
  private isFound = false;

  constructor(private readonly target: Target) {
    this.values = new Float64Array(target.length);
  }

  feed(piece: string): void {
    // With `+`, V8 can move the joining into the loop, and copy the whole piece for each token.
    const text = [this.held, piece].join('');
    this.held = '';
    for (let at = 0; at < text.length; ) {
      at = this.string === undefined ? this.token(text, at) : this.restOfString(text, at);
    }
  }

  finish(): Float64Array {
    this.feed(' ');
    if (this.closers.length > 0) throw this.invalid('it ends too soon');
    if (!this.isFound) throw this.notAnArray();
    if (this.count < this.target.length) throw wrongCount(this.target, counted(this.count, 'number'));
    return this.values;
  }

  /** Takes the token at `at`, and returns where the next starts. */
  private token(text: string, at: number): number {
    const character = text.charAt(at);
    if (character === '\n') this.line++;
    else if (character === ',' || character === ':') this.punctuation(character);
    else if (character === '[' || character === '{') this.open(character);
    else if (character === ']' || character === '}') this.close(character);
    else if (character === '"') {
      if (this.expected !== 'key') this.require('value', character);
      this.string = '';
    } else if (character !== ' ') {
      WORD.lastIndex = at;
      if (!WORD.test(text)) return at + 1;
      const word = text.slice(at, WORD.lastIndex);
      if (word.length > MAX_WORD_LENGTH) throw this.unexpected(word);
      if (WORD.lastIndex === text.length) this.held = word;
      else this.word(word);
      return at + word.length;
    }
    return at + 1;
  }

  private restOfString(text: string, at: number): number {
    STRING_BODY.lastIndex = at;
    STRING_BODY.test(text);
    const end = STRING_BODY.lastIndex;
    const string = (this.string + text.slice(at, end)).slice(0, KEPT_STRING_LENGTH);
    if (text[end] !== '"') {
      if (text.length - end >= LONGEST_ESCAPE) throw this.unexpected(text.slice(end));
      this.string = string;
      this.held = text.slice(end);
      return text.length;
    }
    this.string = undefined;
    if (this.expected === 'key') {
      if (this.closers.length === 1) this.isWanted = string === 'values';
      this.expect('colon', false);
    } else {
      if (this.isWanted) throw this.notANumber(excerpt(string));
      this.expect('comma', true);
    }
    return end + 1;
  }

  private word(word: string): void {
    this.require('value', word);
    this.expect('comma', true);
    if (!NUMBER.test(word) && !['true', 'false', 'null'].includes(word)) throw this.unexpected(word);
    if (!this.isWanted) return;
    const value = Number(word);
    if (!Number.isFinite(value) || this.closers.at(-1) !== ']') throw this.notANumber(word.slice(0, 40));
    if (this.count === this.target.length) {
      throw wrongCount(this.target, `more than ${counted(this.count, 'number')}`);
    }
    this.values[this.count++] = value;
  }

  private punctuation(mark: ',' | ':'): void {
    this.require(mark === ',' ? 'comma' : 'colon', mark);
    if (this.closers.length === 0) throw this.unexpected(mark);
    this.expect(mark === ',' && this.closers.at(-1) === '}' ? 'key' : 'value', false);
  }

  private open(bracket: '[' | '{'): void {
    this.require('value', bracket);
    if (this.closers.length === MAX_DEPTH) {
      throw wrongCall(`${this.target.source} is JSON that is nested more than ${MAX_DEPTH} deep.`);
    }
    if (this.isWanted && bracket === '{' && this.closers.length > 0) throw this.notANumber('an object');
    if (this.isWanted && bracket === '[' && this.closers.at(-1) !== ']') {
      if (this.isFound) throw wrongCall(`${this.target.source} has "values" twice.`);
      this.isFound = true;
    }
    this.closers.push(bracket === '[' ? ']' : '}');
    this.expect(bracket === '[' ? 'value' : 'key', true);
  }

  private close(bracket: string): void {
    if (!this.mayClose || this.closers.pop() !== bracket) throw this.unexpected(bracket);
    this.expect('comma', true);
  }

  private expect(expected: JsonReader['expected'], mayClose: boolean): void {
    this.expected = expected;
    this.mayClose = mayClose;
  }

  private require(expected: JsonReader['expected'], token: string): void {
    if (this.expected !== expected) throw this.unexpected(token);
  }

  private unexpected(token: string): Error {
    return this.invalid(`${excerpt(token)} does not belong there`);
  }

  private invalid(why: string): Error {
    return wrongCall(`${this.target.source} is not valid JSON at line ${this.line}: ${why}.`);
  }

  private notANumber(what: string): Error {
    if (this.closers.at(-1) !== ']') return this.notAnArray();
    return wrongCall(
      `${this.target.source} has ${what} at index ${this.count}, where a finite number belongs.`,
    );
  }

  private notAnArray(): Error {
    return wrongCall(
      `${this.target.source} must be a JSON array of numbers, such as [1, 2.5, -3]. pandas writes one with orient="values".`,
    );
  }
}
