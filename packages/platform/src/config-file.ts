// Reads the small files that people edit. An error never quotes their text, which may hold secrets.
import { readFile, stat } from 'node:fs/promises';
import {
  clientConfigSchema,
  describeIssue,
  MAX_CONTROL_BYTES,
  nodeConfigSchema,
  quote,
  RdcdsError,
  systemCodeOf,
} from '@rdcds/protocol';
import type { ParseError } from 'jsonc-parser';
import type * as z from 'zod';

/** What to tell a user who gave a valid config of the wrong kind. */
const KINDS: readonly [z.ZodType, string][] = [
  [
    nodeConfigSchema,
    "a node's. This takes a client's, such as the client.json beside the nodes' directories",
  ],
  [clientConfigSchema, "a client's. This takes the node.json in a node's directory"],
];

export async function readConfigFile<T>(path: string, schema: z.ZodType<T>): Promise<T> {
  const source = `Config ${quote(path)}`;
  const text = decodeText(await readSmallFile(path, source), source);
  return parseConfig(await parseJson(text, source), schema, source);
}

export function parseConfig<T>(value: unknown, schema: z.ZodType<T>, source: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const mistaken = KINDS.find(([other]) => other.safeParse(value).success);
  if (mistaken) throw new RdcdsError('INVALID_ARGUMENT', `${source} is ${mistaken[1]}.`);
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

/** Our text formats all start with an ASCII character, so a zero among the first two bytes means UTF-16. */
export function detectEncoding([first, second]: Uint8Array): string {
  if (second === undefined) return 'utf-8';
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

async function parseJson(text: string, source: string): Promise<unknown> {
  try {
    return JSON.parse(text);
  } catch {
    // Node's own message quotes the text, which holds secrets, and often gives no position.
    const flaws: ParseError[] = [];
    (await import('jsonc-parser')).parse(text, flaws, { disallowComments: true });
    const { position, advice } = describeFlaw(text, flaws[0]?.offset ?? 0);
    const line = text.slice(0, position).split(/\r\n?|\n/).length;
    throw new RdcdsError('INVALID_ARGUMENT', `${source} is not valid JSON at line ${line}.${advice}`);
  }
}

function describeFlaw(text: string, offset: number): { position: number; advice: string } {
  const [before, rest] = [text.slice(0, offset).trimEnd(), text.slice(offset)];
  if (rest === '') return { position: before.length, advice: ' It ends too soon.' };
  if (before.endsWith(',') && /^[\]}]/.test(rest))
    return { position: before.length, advice: ' Remove the comma after the last item.' };
  return { position: offset, advice: /^(\/[/*]|#)/.test(rest) ? ' Remove the comment.' : '' };
}
