// Shows text that users wrote. Characters that are invisible, or that reorder the text, are shown by their codes.
import type { JSX } from 'preact';

const UNSEEN = /[\p{Cc}\p{Bidi_Control}\u200b\u2028\u2029\ufeff]/u;

const IN_TEXT = anyOf(UNSEEN);

/** Different keys must never look alike, so more characters are shown by their codes in a key than in other text. */
const IN_NAME = anyOf(
  UNSEEN,
  // A space that has no letter on one side, and any other kind of space.
  /(?<=^|[/ ]) | (?=$|[/ ])|(?! )\p{Zs}/u,
  // Joiners and variation selectors shape emoji and some scripts, but do nothing that shows after ASCII.
  /(?!\p{Join_Control}|\ufe0f)\p{Default_Ignorable_Code_Point}|(?<=^|\p{ASCII})(?:\p{Join_Control}|\ufe0f)/u,
);

export function Text({ value }: { value: string }): JSX.Element {
  return <bdi>{spell(value, IN_TEXT)}</bdi>;
}

/** A key, or a part of one. */
export function Name({ value }: { value: string }): JSX.Element {
  return (
    <bdi>
      {spell(value, IN_NAME)}
      {value !== value.normalize() && (
        <span class="unseen" title="Another key may have the same letters in Unicode's composed form">
          not NFC
        </span>
      )}
    </bdi>
  );
}

export function Names({ values }: { values: string[] }): JSX.Element {
  return <>{values.map((value, index) => [index > 0 && ', ', <Name key={value} value={value} />])}</>;
}

/** What `Name` shows, for a label, which cannot hold elements. */
export function spelt(name: string): string {
  return name
    .split(IN_NAME)
    .map((piece, index) => (index % 2 === 0 ? piece : `[${wordFor(piece)}]`))
    .join('');
}

/** Joins patterns in one capturing group, so that `split` returns the matches at the odd indexes. */
function anyOf(...patterns: RegExp[]): RegExp {
  return new RegExp(`(${patterns.map(({ source }) => source).join('|')})`, 'u');
}

function spell(value: string, unseen: RegExp): (string | JSX.Element)[] {
  return value.split(unseen).map((piece, index) =>
    index % 2 === 0 ? (
      piece
    ) : (
      <span key={index} class="unseen">
        {wordFor(piece)}
      </span>
    ),
  );
}

function wordFor(character: string): string {
  if (character === ' ') return 'space';
  return `U+${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}`;
}
