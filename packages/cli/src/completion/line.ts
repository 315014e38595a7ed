// A command line as far as the cursor, split as a shell would split it. Nothing in it is run or expanded.

export interface Line {
  /** Without their quotes. The last is the one being typed, which may be empty. */
  words: string[];
  /** The quote that is open at the cursor, or none. */
  openQuote: string;
  /** How much of the last word comes before what bash replaces: it breaks words at `=`, `:` and an open quote. */
  keptByBash: number;
}

export function splitLine(text: string): Line {
  const words: string[] = [];
  let word: string | undefined;
  let [openQuote, afterBreak, atQuote] = ['', 0, 0];
  for (let at = 0; at < text.length; at++) {
    const [character = '', next = ''] = [text[at], text[at + 1]];
    if (character === '\\' && (openQuote === '' || (openQuote === '"' && '"\\$`'.includes(next)))) {
      if (next !== '\n') word = (word ?? '') + next;
      at++;
    } else if (character === openQuote) openQuote = '';
    else if (openQuote === '' && `"'`.includes(character)) {
      word ??= '';
      [openQuote, atQuote] = [character, word.length];
    } else if (openQuote === '' && ' \t\n'.includes(character)) {
      if (word !== undefined) words.push(word);
      [word, afterBreak] = [undefined, 0];
    } else {
      word = (word ?? '') + character;
      if (openQuote === '' && '=:'.includes(character)) afterBreak = word.length;
    }
  }
  return { words: [...words, word ?? ''], openQuote, keptByBash: openQuote ? atQuote : afterBreak };
}

/** What bash must insert for `word`. The other shells do their own quoting. */
export function forBash(word: string, { openQuote, keptByBash }: Line): string {
  const rest = word.slice(keptByBash);
  if (openQuote === "'") return rest.replaceAll("'", "'\\''");
  if (openQuote === '"') return rest.replace(/["\\$`]/g, '\\$&').replaceAll('!', '"\\!"');
  return rest.replace(/[^\w%+,./\u0080-\uffff-]/g, '\\$&');
}
