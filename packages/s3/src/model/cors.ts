// CORS: which web pages may call a bucket. The rules are one attribute of the bucket, as JSON with S3's names.
import type { Attributes } from '@rdcds/client';
import * as z from 'zod';
import type { AnswerHeaders } from '../wire/answer.js';
import { splitOnce } from '../wire/request.js';
import type { XmlSchema } from '../wire/xml-parser.js';

const ATTRIBUTE = 'cors';
/** A preflight is unsigned, and each header in it is matched against every pattern, so their number is limited. */
const MAX_ASKED_HEADERS = 100;

const patternSchema = z.string().regex(/^[^*]*(\*[^*]*)?$/, 'may have only one *');
const ruleSchema = z.object({
  ID: z.string().max(255).optional(),
  AllowedHeader: z.array(patternSchema),
  AllowedMethod: z.array(z.enum(['GET', 'HEAD', 'PUT', 'POST', 'DELETE'])).min(1),
  AllowedOrigin: z.array(patternSchema).min(1),
  ExposeHeader: z.array(z.string().regex(/^[\w*-]+$/, 'must be the name of a header')),
  MaxAgeSeconds: z
    .string()
    .regex(/^\d{1,9}$/, 'must be a whole number')
    .optional(),
});
const rulesSchema = z.array(ruleSchema).min(1).max(100);

export type CorsRule = z.infer<typeof ruleSchema>;

/** A cross-origin request, or the one that a preflight asks about. */
export interface CrossOrigin {
  origin: string;
  method: string;
  /** Lower-case names. */
  headers: readonly string[];
}

export const CORS_CONFIGURATION: XmlSchema<{ CORSRule: CorsRule[] }> = {
  root: 'CORSConfiguration',
  content: z.object({ CORSRule: rulesSchema }),
  invalid: 'InvalidRequest',
};

/** If the attribute holds no valid rules, no page is allowed. */
export function corsOf(attributes: Attributes): CorsRule[] {
  try {
    return rulesSchema.parse(JSON.parse(attributes[ATTRIBUTE] ?? ''));
  } catch {
    return [];
  }
}

export function withCors(
  { [ATTRIBUTE]: _, ...attributes }: Attributes,
  rules: readonly CorsRule[],
): Attributes {
  return rules.length === 0 ? attributes : { ...attributes, [ATTRIBUTE]: JSON.stringify(rules) };
}

/** The response headers for the first rule that allows the request, or undefined if none does. */
export function corsHeadersFor(
  rules: readonly CorsRule[],
  { origin, method, headers }: CrossOrigin,
): AnswerHeaders | undefined {
  if (headers.length > MAX_ASKED_HEADERS) return undefined;
  const rule = rules.find(
    ({ AllowedOrigin, AllowedMethod, AllowedHeader }) =>
      AllowedOrigin.some((pattern) => fits(origin, pattern)) &&
      AllowedMethod.some((allowed) => allowed === method) &&
      headers.every((name) => AllowedHeader.some((pattern) => fits(name, pattern.toLowerCase()))),
  );
  if (!rule) return undefined;
  const isForAll = rule.AllowedOrigin.includes('*');
  return {
    'Access-Control-Allow-Origin': isForAll ? '*' : origin,
    'Access-Control-Allow-Credentials': isForAll ? undefined : 'true',
    'Access-Control-Allow-Methods': rule.AllowedMethod.join(', '),
    'Access-Control-Allow-Headers': headers.join(', ') || undefined,
    'Access-Control-Expose-Headers': rule.ExposeHeader.join(', ') || undefined,
    'Access-Control-Max-Age': rule.MaxAgeSeconds,
  };
}

function fits(text: string, pattern: string): boolean {
  const [start, end] = splitOnce(pattern, '*');
  if (end === undefined) return text === pattern;
  return text.length >= start.length + end.length && text.startsWith(start) && text.endsWith(end);
}
