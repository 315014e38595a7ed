// The policy of an upload from a browser: what its signer allows the form to hold. A field that the policy does
// not mention is refused, since anybody who has the form can add one.
import { quote } from '@rdcds/protocol';
import * as z from 'zod';
import { S3Error } from '../wire/errors.js';
import type { Fields } from '../wire/request.js';

/** The fields that a policy need not mention. They belong to the signature, or can do no harm. */
const FREE_FIELDS = /^(policy|signature|awsaccesskeyid|x-amz-signature|x-amz-checksum-.*|x-ignore-.*)$/;

export interface SizeRange {
  minBytes: number;
  maxBytes: number;
}

const lowerCase = z.string().toLowerCase();
const size = z.union([
  z.int().min(0),
  z
    .string()
    .regex(/^\d{1,15}$/)
    .transform(Number),
]);

const policySchema = z.strictObject({
  expiration: z.iso.datetime({ offset: true }),
  conditions: z.array(
    z.union([
      z.tuple([lowerCase.pipe(z.enum(['eq', 'starts-with'])), lowerCase.startsWith('$'), z.string()]),
      z.tuple([lowerCase.pipe(z.literal('content-length-range')), size, size]),
      z.record(z.string(), z.string()).refine((exact) => Object.keys(exact).length > 0),
    ]),
  ),
});

/** Throws unless the fields meet their policy. The size of the file is known only later, so its range is returned. */
export function checkPolicy(fields: Fields, nowMs: number): SizeRange {
  const { expiration, conditions } = parsePolicy(fields.get('policy') ?? '');
  if (Date.parse(expiration) <= nowMs) throw denied('it has expired');
  const range = { minBytes: 0, maxBytes: Number.POSITIVE_INFINITY };
  const mentioned = new Set<string>();
  // A browser uses the last type of a list, so every type in the list must meet the policy.
  const types = [...new Set((fields.get('content-type') ?? '').split(',').map((type) => type.trim()))];
  const check = (test: 'eq' | 'starts-with', name: string, wanted: string): void => {
    mentioned.add(name);
    const value = fields.get(name) ?? '';
    const values = name === 'content-type' ? types : [value];
    if (test === 'eq' ? value === wanted : values.every((one) => one.startsWith(wanted))) return;
    throw denied(`${quote(name)} must ${test === 'eq' ? 'be' : 'start with'} ${quote(wanted)}`);
  };
  for (const condition of conditions) {
    if (!Array.isArray(condition)) {
      for (const [name, wanted] of Object.entries(condition)) check('eq', name.toLowerCase(), wanted);
    } else if (condition[0] === 'content-length-range') {
      range.minBytes = Math.max(range.minBytes, condition[1]);
      range.maxBytes = Math.min(range.maxBytes, condition[2]);
    } else {
      check(condition[0], condition[1].slice(1), condition[2]);
    }
  }
  const extra = [...fields.keys()].find((name) => !mentioned.has(name) && !FREE_FIELDS.test(name));
  if (extra !== undefined) throw denied(`it says nothing of the field ${quote(extra)}`);
  return range;
}

function parsePolicy(base64: string): z.infer<typeof policySchema> {
  try {
    // A policy may write a dollar sign as \$, which JSON does not know.
    const json = Buffer.from(base64, 'base64')
      .toString()
      .replace(/\\(.)/gs, (pair, character) => (character === '$' ? '$' : pair));
    return policySchema.parse(JSON.parse(json));
  } catch {
    throw new S3Error(
      'InvalidPolicyDocument',
      'The policy must be JSON in base64, with an ISO 8601 "expiration" and a list of valid "conditions".',
    );
  }
}

function denied(reason: string): S3Error {
  return new S3Error('AccessDenied', `The policy does not allow this upload: ${reason}.`);
}
