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
      params: { limit: maxBytes },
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

/** Compiles a schema to faster generated code. That happens on first use, since a short command needs few schemas. */
export function compiled<T>(schema: z.ZodType<T>): z.ZodType<T> {
  let fast = compiledSchemas.get(schema);
  if (!fast) {
    fast = z.compile(schema);
    compiledSchemas.set(schema, fast);
  }
  return fast as z.ZodType<T>;
}

/** Like `z.array`, but it stops at the first invalid item, since an issue for each item could exhaust memory. */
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
  // Tools that walk the schemas cannot see inside a transform, so the item's schema is attached as metadata.
  return list.meta({ item, maxItems });
}

/** MessagePack has no `undefined`, so what is stored or sent leaves such fields out. */
export function withoutUndefined<T extends object>(fields: T): T {
  const defined: Partial<T> = {};
  for (const name in fields) if (fields[name] !== undefined) defined[name] = fields[name];
  return defined as T;
}

/** The named fields that are set, or undefined if none is. */
export function pickDefined<T, Name extends keyof T>(
  fields: T,
  names: readonly Name[],
): Pick<T, Name> | undefined {
  let picked: Pick<T, Name> | undefined;
  for (const name of names) {
    if (fields[name] === undefined) continue;
    picked ??= {} as Pick<T, Name>;
    picked[name] = fields[name];
  }
  return picked;
}

/** The first thing wrong with a value, in one line that says where. */
export function describeIssue(error: z.ZodError, subject = ''): string {
  const [issue] = error.issues;
  const path = [subject, ...(issue?.path ?? [])].map(String).filter(Boolean).join('.');
  const message = issue?.message.replace(/^Invalid input: /, '') ?? 'is invalid';
  return escapeControls(path ? `${path}: ${message}` : message).slice(0, 500);
}

export const clusterIdSchema = z.string().regex(/^[\w-]{1,64}$/, 'must be 1 to 64 letters, digits, - or _');
export const credentialNameSchema = z.string().min(1).max(100);
/** A keyed hash of a change's key, id and data. Only the credential that made the change can compute it. */
export const digestSchema = z.string().regex(/^[\w-]{22}$/);
