// The two kinds of failure: an error that a user sees, and one node's refusal of one call.
import { type Advice, SDK_WORDING, type Wording } from './advice.js';
import type { ErrorDetails } from './error-details.js';

export const ERROR_CODES = [
  'NOT_FOUND',
  'CONFLICT',
  'UNAVAILABLE',
  'OUTCOME_UNKNOWN',
  'INVALID_ARGUMENT',
  'UNAUTHORIZED',
  'FORBIDDEN',
  'QUOTA_EXCEEDED',
  'CORRUPT',
  'IO_ERROR',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

interface ErrorFacts {
  cause?: unknown;
  id?: string | undefined;
  details?: ErrorDetails | undefined;
  advice?: Advice | undefined;
}

/** Every failure that the SDK reports. Programs read `code` and `details`. The message is for people. */
export class RdcdsError extends Error {
  override readonly name = 'RdcdsError';
  readonly code: ErrorCode;
  /** With `OUTCOME_UNKNOWN`: repeat the call with this `id`, and it takes effect exactly once. */
  readonly id: string | undefined;
  readonly details: ErrorDetails;
  /** What the caller could do differently, if anything. */
  readonly advice: Advice | undefined;
  /** The message without the sentence of advice at its end. */
  readonly problem: string;

  constructor(code: ErrorCode, problem: string, facts: ErrorFacts = {}) {
    const { id, details = {}, advice } = facts;
    super(withAdvice({ problem, id, details, advice }, {}), 'cause' in facts ? { cause: facts.cause } : {});
    this.code = code;
    this.id = id;
    this.details = details;
    this.advice = advice;
    this.problem = problem;
  }

  /** The message for a program that has its own words for the advice, as the command has flags for options. */
  explain(wording: Wording): string {
    return withAdvice(this, wording);
  }

  /** A copy whose message starts with `context`, and which has these facts in addition. */
  within(context: string, { details, advice = this.advice }: ErrorFacts = {}): RdcdsError {
    const facts = { cause: this, id: this.id, details: { ...this.details, ...details }, advice };
    return new RdcdsError(this.code, `${context}: ${this.problem}`, facts);
  }
}

function withAdvice(
  error: Pick<RdcdsError, 'problem' | 'id' | 'details' | 'advice'>,
  wording: Wording,
): string {
  const { problem, advice, details, id } = error;
  const sentence = advice && (wording[advice] ?? SDK_WORDING[advice])({ ...details, id });
  return sentence ? `${problem} ${sentence}` : problem;
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is RdcdsError {
  return error instanceof RdcdsError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as `ENOENT`. */
export function systemCodeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error ? String(error.code) : undefined;
}

/** Why one node did not do what it was asked, with the HTTP status used when a whole request fails. */
export const REFUSAL_STATUS = {
  MALFORMED: 400,
  UNAUTHORIZED: 401,
  FORBIDDEN: 403,
  /** The change is larger than its bucket's whole quota. */
  OVER_QUOTA: 403,
  /** The node has not yet applied enough of the log. */
  BEHIND: 409,
  /** The version or attempt is no longer kept. */
  GONE: 410,
  TOO_LARGE: 413,
  /** Another group owns the key. */
  MOVED: 421,
  /** The bytes changed on the way. */
  GARBLED: 422,
  /** Overloaded but alive: wait and ask again. */
  BUSY: 429,
  /** The whole share is wrong or missing. */
  DAMAGED: 500,
  /** This segment of the share cannot be read back. Others may be whole. */
  ROTTEN: 500,
  FAILED: 500,
  NO_QUORUM: 503,
  /** Over quota or out of disk. */
  FULL: 507,
  /** Full, but space is about to come back. */
  RECLAIMING: 507,
} as const;

export type RefusalCode = keyof typeof REFUSAL_STATUS;

/** One node's no. The client turns the refusals of many nodes into one `RdcdsError`. */
export class Refusal extends Error {
  override readonly name = 'Refusal';

  constructor(
    readonly code: RefusalCode,
    message: string,
    readonly details: ErrorDetails | undefined = undefined,
  ) {
    super(message);
  }
}
