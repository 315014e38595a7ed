// What the command prints. All of it reaches standard output, or the command fails. Node's own stream is
// trusted only with pipes, sockets and terminals: to a file it ignores a short write, and what is meant for
// a block device or a directory it throws away.
import { closeSync, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { systemFailure } from '@rdcds/platform/files';
import { escapeControls, quote, systemCodeOf } from '@rdcds/protocol';

const ERASE_LINE = '\r\x1b[K';

const isConnection = process.stdout.localPort !== undefined;
let isFileWritten = false;
let isBroken = false;
let isBarShown = false;

/** Data, for standard output. */
export function print(...lines: string[]): void {
  printText(`${lines.join('\n')}\n`);
}

export function printJson(value: unknown): void {
  print(escapeControls(JSON.stringify(value)));
}

export function printText(text: string): void {
  if (isOutputLive()) process.stdout.write(text);
  else writeToFile(Buffer.from(text));
}

/** Waits for a slow reader. If that fails, the stream's error handler ends the process. */
export async function writeStandardOutput(chunk: Uint8Array | string): Promise<void> {
  if (!isOutputLive()) return writeToFile(typeof chunk === 'string' ? Buffer.from(chunk) : chunk);
  return new Promise((resolve) => process.stdout.write(chunk, (error) => error || resolve()));
}

/** Standard output is a terminal, a pipe or a socket. */
export function isOutputLive(): boolean {
  return process.stdout instanceof Socket;
}

/** Whether a write to standard output has failed. Errors then go to standard error, even with --json. */
export function isOutputBroken(): boolean {
  return isBroken;
}

/** Takes note that standard output has failed, and returns the error to report. */
function outputFailure(error: unknown): unknown {
  isBroken = true;
  return systemFailure('write', 'standard output', error);
}

/** The failure to report for an error on standard output, or undefined if the reader of a pipe merely left. */
export function streamFailure(error: Error): unknown {
  // A reader such as `head` closes the pipe when it has enough. A closed network connection is a real failure.
  if (systemCodeOf(error) !== 'EPIPE' || isConnection) return outputFailure(error);
  try {
    // Node also reports EPIPE if standard output is the read end of a pipe. An empty write tells the two apart.
    writeSync(1, '');
  } catch (cause) {
    if (systemCodeOf(cause) === 'EBADF') return outputFailure(cause);
  }
  return undefined;
}

/** Flushes and closes standard output, and throws if the data was not delivered. */
export async function finishOutput(): Promise<void> {
  if (process.stdout.writableLength > 0) await writeStandardOutput('');
  // The handler of a write that failed at once runs on a later tick.
  await new Promise(setImmediate);
  try {
    // A network file system reports a full disk only now.
    if (isFileWritten && !isBroken) closeSync(1);
  } catch (error) {
    throw outputFailure(error);
  }
}

function writeToFile(bytes: Uint8Array): void {
  isFileWritten = true;
  try {
    for (let done = 0; done < bytes.length; ) done += writeSync(1, bytes, done);
  } catch (error) {
    throw outputFailure(error);
  }
}

/** While a progress bar is shown, a message first erases the bar's line. The bar is then drawn again below it. */
export function setBarShown(isShown: boolean): void {
  isBarShown = isShown;
}

/** A message, for standard error. */
export function note(...lines: string[]): void {
  process.stderr.write(`${isBarShown ? ERASE_LINE : ''}${lines.join('\n')}\n`);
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

const BINARY_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

export function showBytes(bytes: number): string {
  let power = 0;
  while (bytes >= 1023.95 * 1024 ** power && power < BINARY_UNITS.length - 1) power++;
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${BINARY_UNITS[power]}`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function showNodes(nodes: readonly number[]): string {
  return `${nodes.length === 1 ? 'node' : 'nodes'} ${nodes.join(', ')}`;
}

/** In lowest terms, as the paper gives its costs. */
export function showFraction(numerator: number, denominator: number): string {
  let [divisor, rest] = [numerator, denominator];
  while (rest > 0) [divisor, rest] = [rest, divisor % rest];
  return denominator === divisor
    ? `${numerator / divisor}`
    : `${numerator / divisor}/${denominator / divisor}`;
}

/** Warns that an object's attributes could not be decrypted, in a command that still delivers its bytes. */
export function warnOfLostAttributes({ key, problem }: { key: string; problem?: string }): undefined {
  if (problem) note(`Warning: ${showKey(key)} comes without its attributes. ${escapeControls(problem)}`);
}
