// Checks on what users and peers send.
import * as z from 'zod';
import { MAX_ID_BYTES, MAX_KEY_BYTES, MAX_OBJECT_BYTES, MAX_VERSION } from './limits.js';
import { escapeControls } from './text.js';

function utf8Text(maxBytes: number): z.ZodString {
  return z
    .string()
    .refine((text) => text.isWellFormed(), 'must be valid Unicode, but has a lone surrogate')
    .refine((text) => 3 * text.length <= maxBytes || Buffer.byteLength(text) <= maxBytes, {
      error: ({ input }) =>
        `has ${Buffer.byteLength(String(input))} bytes of UTF-8, and the limit is ${maxBytes}`,
    });
}

export const prefixSchema = utf8Text(MAX_KEY_BYTES);
export const keySchema = prefixSchema.min(1, 'must not be empty');
export const idSchema = utf8Text(MAX_ID_BYTES).min(1, 'must not be empty');
export const countSchema = z.int('must be a whole number').min(0, 'must not be negative');
export const versionSchema = countSchema.max(MAX_VERSION, 'is past the highest possible version');
export const sizeSchema = countSchema.max(MAX_OBJECT_BYTES, 'is past the limit of 1 TiB for an object');
export const attemptSchema = z.string().regex(/^\d{1,15}\.[\w-]{1,64}$/);

const compiledSchemas = new WeakMap<z.ZodType, z.ZodType>();

/** The same schema as generated code. It is made on first use, since a command needs few of them. */
export function compiled<T>(schema: z.ZodType<T>): z.ZodType<T> {
  let fast = compiledSchemas.get(schema);
  if (!fast) {
    fast = z.compile(schema);
    compiledSchemas.set(schema, fast);
  }
  return fast as z.ZodType<T>;
}

/** Like `z.array`, but it stops at the first wrong item: an issue for each could take all the memory. */
export function listOf<T>(item: z.ZodType<T>, maxItems: number = Number.POSITIVE_INFINITY): z.ZodType<T[]> {
  const list = z.custom<unknown[]>(Array.isArray, 'must be a list').transform((values, context) => {
    if (values.length > maxItems) {
      context.addIssue(`has ${values.length} items, and the limit is ${maxItems}`);
      return z.NEVER;
    }
    const items: T[] = [];
    const fast = compiled(item);
    for (const value of values) {
      const result = fast.safeParse(value);
      if (!result.success) {
        const { path = [], message = 'is invalid' } = result.error.issues[0] ?? {};
        context.addIssue({ code: 'custom', path: [items.length, ...path], message });
        return z.NEVER;
      }
      items.push(result.data);
    }
    return items;
  });
  // For whatever walks the schemas, to which a transform is opaque.
  return list.meta({ item, maxItems });
}

/** MessagePack has no `undefined`, so what is stored or sent leaves such fields out. */
export function withoutUndefined<T extends object>(fields: T): T {
  const defined: Partial<T> = {};
  for (const name in fields) if (fields[name] !== undefined) defined[name] = fields[name];
  return defined as T;
}

/** The first thing wrong with a value, in one line that says where. */
export function describeIssue(error: z.ZodError, subject = ''): string {
  const [issue] = error.issues;
  const path = [subject, ...(issue?.path ?? [])].map(String).filter(Boolean).join('.');
  const message = issue?.message.replace(/^Invalid input: /, '') ?? 'is invalid';
  return escapeControls(path ? `${path}: ${message}` : message).slice(0, 500);
}
