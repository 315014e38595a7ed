import { readFile, stat } from 'node:fs/promises';
import type { z } from 'zod';
import { messageOf, RdcdsError, systemCodeOf } from './errors.js';
import { MAX_CONTROL_BYTES } from './limits.js';
import { decodeText, quote } from './text.js';
import { describeIssue } from './validation.js';

export async function readConfigFile<T>(path: string, schema: z.ZodType<T>): Promise<T> {
  const source = `Config ${quote(path)}`;
  const text = decodeText(await readSmallFile(path, source), source);
  return parseConfig(parseJson(text, source), schema, source);
}

export function parseConfig<T>(value: unknown, schema: z.ZodType<T>, source: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const issue = describeIssue(result.error).replace(/\.$/, '');
  throw new RdcdsError('INVALID_ARGUMENT', `${source} is invalid: ${issue}.`);
}

/** Reads a config, key or certificate. `source` names it in errors. */
export async function readSmallFile(path: string, source: string): Promise<Buffer> {
  let problem: string;
  try {
    const stats = await stat(path);
    if (stats.isDirectory()) problem = 'is a directory, not a file';
    else if (stats.size > MAX_CONTROL_BYTES) problem = 'is larger than the limit of 4 MiB';
    else return await readFile(path);
  } catch (error) {
    const code = systemCodeOf(error);
    problem = code === 'ENOENT' ? 'does not exist' : `cannot be read (${code})`;
  }
  throw new RdcdsError('INVALID_ARGUMENT', `${source} ${problem}.`);
}

function parseJson(text: string, source: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    // The parser's own message quotes the text, which holds secrets.
    const position = /position (\d+)/.exec(messageOf(error))?.[1];
    const where = position ? ` at line ${text.slice(0, Number(position)).split('\n').length}` : '';
    throw new RdcdsError('INVALID_ARGUMENT', `${source} is not valid JSON${where}.`);
  }
}
