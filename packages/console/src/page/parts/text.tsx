import type { JSX } from 'preact';

const UNSEEN = /([\p{Cc}\p{Bidi_Control}\u200b\u2028\u2029\ufeff])/u;

/** Users' text. What would be invisible, or would reorder the rest, is spelt out. */
export function Text({ value }: { value: string }): JSX.Element {
  return (
    <bdi>
      {value.split(UNSEEN).map((piece, index) =>
        index % 2 === 0 ? (
          piece
        ) : (
          <span key={index} class="unseen">
            U+{piece.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}
          </span>
        ),
      )}
    </bdi>
  );
}
