import { excerpt, type Target, wrongCount } from '@rdcds/client/arrays';
import { MIB, RdcdsError } from '@rdcds/protocol';
import { type ParsedTokenInfo, Tokenizer, TokenParser, TokenType } from '@streamparser/json';
import { wrongCall } from '../terminal/failure.js';
import { counted } from '../terminal/output.js';

const MAX_DEPTH = 64;
/** The tokenizer holds a whole string or number in memory. */
const MAX_TOKEN_LENGTH = MIB;

/** Reads an array of numbers, nested or not, or the `values` of an object such as `get --json` prints. */
export async function readJson(text: AsyncIterable<string>, target: Target): Promise<Float64Array> {
  const collector = new NumberCollector(target);
  let line = 1;
  let lengthSinceToken = 0;
  const invalid = (why: string): Error =>
    wrongCall(`${target.source} is not valid JSON at line ${line}: ${why}.`);

  // With no paths to select, the parser checks the grammar and keeps no values.
  const grammar = new TokenParser({ paths: [], keepStack: false });
  const tokenizer = new Tokenizer({ separator: '\n' });
  const onError = (error: Error): never => {
    if (error instanceof RdcdsError) throw error;
    throw invalid(`something unexpected follows ${counted(collector.count, 'number')}`);
  };
  grammar.onError = onError;
  tokenizer.onError = onError;
  tokenizer.onToken = (token) => {
    lengthSinceToken = 0;
    if (token.token === TokenType.SEPARATOR) line++;
    else {
      grammar.write(token);
      collector.take(token);
    }
  };

  for await (const piece of text) {
    if (lengthSinceToken > MAX_TOKEN_LENGTH) throw invalid('a value is longer than 1 MiB');
    lengthSinceToken += piece.trim().length;
    tokenizer.write(piece);
  }
  if (!grammar.isEnded) throw invalid('it ends too soon');
  tokenizer.end();
  return collector.finish();
}

/** Picks the vector's numbers out of the tokens of valid JSON. */
class NumberCollector {
  count = 0;
  private readonly values: Float64Array;
  private depth = 0;
  /** The depth of the vector's outermost array, while the tokens are inside it. */
  private vectorDepth: number | undefined;
  private isFound = false;
  /** The latest string in the top-level object. When an array opens there, this is its key. */
  private key: unknown;

  constructor(private readonly target: Target) {
    this.values = new Float64Array(target.length);
  }

  take({ token, value }: ParsedTokenInfo): void {
    if (token === TokenType.COMMA || token === TokenType.COLON) return;
    if (token === TokenType.RIGHT_BRACKET || token === TokenType.RIGHT_BRACE) {
      if (this.depth-- === this.vectorDepth) this.vectorDepth = undefined;
    } else if (token === TokenType.LEFT_BRACKET) this.open(true);
    else if (this.vectorDepth !== undefined) this.add(token === TokenType.LEFT_BRACE ? {} : value);
    else if (token === TokenType.LEFT_BRACE) this.open(false);
    else if (this.depth === 1) this.key = value;
  }

  finish(): Float64Array {
    const { target, count } = this;
    if (!this.isFound) {
      throw wrongCall(
        `${target.source} must be a JSON array of numbers, such as [1, 2.5, -3]. pandas writes one with orient="values".`,
      );
    }
    if (count < target.length) throw wrongCount(target, counted(count, 'number'));
    return this.values;
  }

  private open(isArray: boolean): void {
    const { source } = this.target;
    if (++this.depth > MAX_DEPTH)
      throw wrongCall(`${source} is JSON that is nested more than ${MAX_DEPTH} deep.`);
    const startsVector = isArray && (this.depth === 1 || (this.depth === 2 && this.key === 'values'));
    if (!startsVector) return;
    if (this.isFound) throw wrongCall(`${source} has "values" twice.`);
    this.isFound = true;
    this.vectorDepth = this.depth;
  }

  private add(value: unknown): void {
    const { target, count } = this;
    if (typeof value !== 'number' || !Number.isFinite(value)) {
      const found =
        typeof value === 'string' ? excerpt(value) : value instanceof Object ? 'an object' : value;
      throw wrongCall(`${target.source} has ${found} at index ${count}, where a finite number belongs.`);
    }
    if (count === target.length) throw wrongCount(target, `more than ${counted(count, 'number')}`);
    this.values[this.count++] = value;
  }
}
