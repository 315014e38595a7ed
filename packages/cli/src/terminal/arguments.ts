import { isUtf8 } from 'node:buffer';
import { existsSync, readFileSync } from 'node:fs';
import { InvalidArgumentError } from 'commander';
import { wrongCall } from './failure.js';

/** Whole numbers in decimal digits only: `Number` would also take '', '0x10' and '1e3'. */
export function integerFrom(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
  return (text) => {
    const value = Number(text);
    if (/^\s*\d+\s*$/.test(text) && value >= min && value <= max) return value;
    throw new InvalidArgumentError(`It must be a whole number ${range}.`);
  };
}

export const parseCount = integerFrom(0);
export const parsePort = integerFrom(1, 65_535);

export function parsePositive(text: string): number {
  const value = Number(text);
  if (/^(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text.trim()) && value > 0 && value < Infinity) return value;
  throw new InvalidArgumentError('It must be a number above 0, such as 100, 0.5 or 1e6.');
}

/** kB, MB and GB count in thousands. KiB, Ki and a lone k count in 1024s, as in Docker and dd. */
export function parseSize(text: string): number {
  const match = /^(\d{1,20})(?:\.(\d{1,20}))?\s*(?:([kmgtp])(i|ib|b)?|b|bytes?)?$/i.exec(text.trim());
  if (!match) throw new InvalidArgumentError('It must be a size, such as 4096, 512m, 10GB or "1.5 GiB".');
  const [, whole, fraction = '', prefix, suffix] = match;
  const power = prefix ? 'kmgtp'.indexOf(prefix.toLowerCase()) + 1 : 0;
  if (power === 0 && fraction) throw new InvalidArgumentError('It must be a whole number of bytes.');
  const unit = (suffix?.toLowerCase() === 'b' ? 1000n : 1024n) ** BigInt(power);
  const bytes = (BigInt(`${whole}${fraction}`) * unit) / 10n ** BigInt(fraction.length);
  if (bytes > Number.MAX_SAFE_INTEGER) throw new InvalidArgumentError('It must be under 8 PiB.');
  return Number(bytes);
}

export function parseVersionId(text: string): string {
  if (/^(null|[1-9]\d{0,13})$/.test(text)) return text;
  throw new InvalidArgumentError('It must be an id that `ls --versions` shows: digits, or null.');
}

export function parseList(text: string): string[] {
  const items = text.split(',').map((item) => item.trim());
  if (items.includes('')) throw new InvalidArgumentError('It must be a list with no empty entry.');
  return items;
}

export function parseNodes(text: string): number[] {
  return [...new Set(parseList(text).map(integerFrom(1)))].sort((a, b) => a - b);
}

/** Refuses an empty path, which an unset shell variable gives, and which would mean the current directory. */
export function parsePath(text: string): string {
  if (text === '') throw new InvalidArgumentError('It must not be empty.');
  return text;
}

/** Node turns every byte that is not UTF-8 into U+FFFD, which would make two keys one. */
export function requireUnicodeArguments(args: readonly string[]): void {
  const rawArguments = '/proc/self/cmdline';
  if (!args.some((arg) => arg.includes('\ufffd')) || !existsSync(rawArguments)) return;
  if (!isUtf8(readFileSync(rawArguments))) throw wrongCall('An argument is not valid UTF-8.');
}

/** Bytes a second. */
export function parseRate(text: string): number {
  const bytes = parseSize(text);
  if (bytes === 0) throw new InvalidArgumentError('It must be above 0.');
  return bytes;
}
