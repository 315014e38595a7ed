// S3's Object Lock, in the store's terms: the lock of one version, and a bucket's default for new ones.
import type { BucketSettings, LockMode, NewLockOptions, Stat } from '@rdcds/client';
import { DAY_MS, MAX_SPAN_MS, quote } from '@rdcds/protocol';
import * as z from 'zod';
import type { AnswerHeaders } from '../wire/answer.js';
import { S3Error } from '../wire/errors.js';
import type { Fields } from '../wire/request.js';
import type { XmlFields } from '../wire/xml.js';
import { INTEGER, TIME } from '../wire/xml-parser.js';

type DefaultLock = NonNullable<BucketSettings['lock']>;

const MODE_HEADER = 'x-amz-object-lock-mode';
const UNTIL_HEADER = 'x-amz-object-lock-retain-until-date';
const HOLD_HEADER = 'x-amz-object-lock-legal-hold';
/** The store keeps only a span. With the quarter day, a span of one year can be told from one of 365 days. */
const YEAR_MS = 365.25 * DAY_MS;

const MODE = z.enum(['GOVERNANCE', 'COMPLIANCE']).transform((mode) => mode.toLowerCase() as LockMode);
const HOLD = z.enum(['ON', 'OFF']).transform((status) => status === 'ON');
const DEFAULT_RETENTION = z
  .object({ Mode: MODE, Days: INTEGER.optional(), Years: INTEGER.optional() })
  .refine(({ Days, Years }) => (Days === undefined) !== (Years === undefined), 'needs either Days or Years');

export const LOCK_CONFIGURATION = {
  root: 'ObjectLockConfiguration',
  content: z.object({
    ObjectLockEnabled: z.literal('Enabled'),
    Rule: z.object({ DefaultRetention: DEFAULT_RETENTION }).optional(),
  }),
};
export const RETENTION = {
  root: 'Retention',
  content: z
    .object({ Mode: MODE.optional(), RetainUntilDate: TIME.optional() })
    .refine(({ Mode, RetainUntilDate }) => !Mode === !RetainUntilDate, 'needs a mode and a date, or neither'),
};
export const LEGAL_HOLD = { root: 'LegalHold', content: z.object({ Status: HOLD }) };

export function parseDefaultLock(retention: z.infer<typeof DEFAULT_RETENTION> | undefined): DefaultLock {
  if (!retention) return {};
  const { Mode: mode, Days = 0, Years = 0 } = retention;
  const forMs = Days * DAY_MS + Years * YEAR_MS;
  if (forMs > 0 && forMs <= MAX_SPAN_MS) return { mode, forMs };
  throw new S3Error('InvalidRetentionPeriod', 'A default retention must be from one day to 100 years.');
}

export function describeDefaultLock({ mode, forMs = 0 }: DefaultLock): XmlFields {
  const period = forMs % YEAR_MS === 0 ? { Years: forMs / YEAR_MS } : { Days: Math.ceil(forMs / DAY_MS) };
  return {
    ObjectLockEnabled: 'Enabled',
    Rule: mode && { DefaultRetention: { Mode: mode.toUpperCase(), ...period } },
  };
}

export function asksLock(headers: Fields): boolean {
  const hold = headers.get(HOLD_HEADER);
  return Boolean(headers.get(MODE_HEADER) || headers.get(UNTIL_HEADER) || (hold && hold !== 'OFF'));
}

/** The lock that a request's headers ask for, on a new version in a bucket with these settings. */
export function newLockOf(headers: Fields, settings: BucketSettings | undefined): NewLockOptions | undefined {
  if (!asksLock(headers)) return undefined;
  const mode = parseHeader(headers, MODE_HEADER, MODE, 'GOVERNANCE or COMPLIANCE');
  const until = parseHeader(headers, UNTIL_HEADER, TIME, 'a time in ISO 8601, with its zone');
  const legalHold = parseHeader(headers, HOLD_HEADER, HOLD, 'ON or OFF');
  if (!mode !== !until)
    throw new S3Error('InvalidArgument', `${MODE_HEADER} and ${UNTIL_HEADER} must be given together.`);
  // The nodes check these two as well, but only after the bytes have been sent.
  if (until && until.getTime() <= Date.now())
    throw new S3Error('InvalidArgument', `${UNTIL_HEADER} must be in the future.`);
  requireLocks(settings);
  return { lock: mode && until && { mode, until }, legalHold };
}

function parseHeader<T>(headers: Fields, name: string, schema: z.ZodType<T>, wanted: string): T | undefined {
  const text = headers.get(name);
  if (!text) return undefined;
  const { success, data } = schema.safeParse(text);
  if (success) return data;
  throw new S3Error('InvalidArgument', `${name} must be ${wanted}, but is ${quote(text)}.`);
}

export function requireLocks(settings: BucketSettings | undefined): void {
  if (!settings?.lock) throw new S3Error('InvalidRequest', 'The bucket has no object lock configuration.');
}

export function bypassesGovernance(headers: Fields): boolean {
  return headers.get('x-amz-bypass-governance-retention')?.toLowerCase() === 'true';
}

export function lockHeaders({ lock, legalHold }: Stat): AnswerHeaders | undefined {
  if (!lock && !legalHold) return undefined;
  return {
    [MODE_HEADER]: lock?.mode.toUpperCase(),
    [UNTIL_HEADER]: lock?.until,
    [HOLD_HEADER]: legalHold && 'ON',
  };
}
