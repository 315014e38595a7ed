// Which web pages a bucket lets in. The rules are one attribute of the bucket, as JSON with S3's names.
import type { Attributes } from '@rdcds/client';
import { describeIssue } from '@rdcds/protocol';
import * as z from 'zod';
import type { AnswerHeaders } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import { splitOnce } from '../wire/request.js';
import { XmlReader } from '../wire/xml.js';

const ATTRIBUTE = 'cors';

const patternSchema = z.string().regex(/^[^*]*\*?[^*]*$/, 'may have only one *');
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

/** What a page does, or asks whether it may do. */
export interface CrossOrigin {
  origin: string;
  method: string;
  /** Lower-case names. */
  headers: readonly string[];
}

export function parseCors(xml: Uint8Array): CorsRule[] {
  const rules = XmlReader.parse(xml, 'CORSConfiguration', ['CORSRule'])
    .all('CORSRule', Object.keys(ruleSchema.shape))
    .map((rule) => ({
      ID: rule.optionalText('ID'),
      AllowedHeader: rule.texts('AllowedHeader'),
      AllowedMethod: rule.texts('AllowedMethod'),
      AllowedOrigin: rule.texts('AllowedOrigin'),
      ExposeHeader: rule.texts('ExposeHeader'),
      MaxAgeSeconds: rule.optionalText('MaxAgeSeconds'),
    }));
  const result = rulesSchema.safeParse(rules);
  if (!result.success)
    throw new S3Error('InvalidRequest', `Invalid ${describeIssue(result.error, 'CORSRule')}.`);
  return result.data;
}

/** An attribute that holds no valid rules lets nobody in. */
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

/** The headers of the first rule that allows it all, if there is one. */
export function allowance(
  rules: readonly CorsRule[],
  { origin, method, headers }: CrossOrigin,
): AnswerHeaders | undefined {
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
