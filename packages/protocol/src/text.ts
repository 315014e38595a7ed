import { RdcdsError } from './errors.js';

/** Users' text for a message: in quotes, with nothing left that a terminal would act on. */
export function quote(text: string): string {
  return escapeControls(JSON.stringify(text));
}

/** Spells out control characters, line separators and the marks that reorder text. */
export function escapeControls(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Decodes a file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeText(bytes: Uint8Array, source: string): string {
  const encoding = detectEncoding(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `${source} is not valid ${encoding.toUpperCase()} text. Save it as UTF-8.`,
    );
  }
}

// Our text formats all start with an ASCII character, so a zero byte beside it gives UTF-16 away.
export function detectEncoding([first, second]: Uint8Array): string {
  if (second === undefined) return 'utf-8';
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}
