// Safe ways to show users' text in a message.

/** Quotes a user's text for a message, and escapes everything that a terminal would act on. */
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
