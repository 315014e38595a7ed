import { escapeControls, quote } from '@rdcds/protocol';

/** Data, for standard output. */
export function print(...lines: string[]): void {
  process.stdout.write(`${lines.join('\n')}\n`);
}

/** A message, for standard error. */
export function note(...lines: string[]): void {
  process.stderr.write(`${lines.join('\n')}\n`);
}

export function printJson(value: unknown): void {
  print(escapeControls(JSON.stringify(value)));
}

export async function flushOutput(): Promise<void> {
  const busy = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
  await Promise.all(busy.map((stream) => new Promise((resolve) => stream.write('', resolve))));
}

/** A key as it is, or as a JSON string if it would otherwise act on a terminal or be misread. */
export function showKey(key: string): string {
  return escapeControls(key) === key && !/^["\s]|\s$/.test(key) ? key : quote(key);
}

/** A path as one word of a command that the user may paste. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${escapeControls(text).replaceAll("'", "'\\''")}'`;
}

/** Rows as lines, with their columns lined up. */
export function table(rows: readonly (readonly string[])[], indent = ''): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  return rows.map((row) =>
    `${indent}${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ')}`.trimEnd(),
  );
}
