import { isatty } from 'node:tty';

export function canAsk(): boolean {
  return isatty(0) && isatty(2);
}

/** Anything but a yes is a no, and so is the end of the input. */
export async function confirm(question: string): Promise<boolean> {
  const { createInterface } = await import('node:readline');
  process.stderr.write(`${question} [y/N] `);
  // The terminal edits the line by itself, so there is no mode to restore after Ctrl-C.
  for await (const line of createInterface({ input: process.stdin, terminal: false }))
    return /^y(es)?$/i.test(line.trim());
  return false;
}
