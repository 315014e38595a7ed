// The two kinds of failure: an error that a user sees, and one node's refusal of one call.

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
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** Every failure that the SDK reports. `code` is stable, the message is for people. */
export class RdcdsError extends Error {
  override readonly name = 'RdcdsError';
  readonly code: ErrorCode;
  /** With `OUTCOME_UNKNOWN`: repeat the call with this `id`, and it takes effect exactly once. */
  readonly id: string | undefined;

  constructor(code: ErrorCode, message: string, options: { cause?: unknown; id?: string } = {}) {
    super(message, 'cause' in options ? { cause: options.cause } : undefined);
    this.code = code;
    this.id = options.id;
  }
}

/** A rename whose two keys are in different groups. */
export class GroupsApart extends RdcdsError {}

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
  /** The node has not yet applied enough of the log. */
  BEHIND: 409,
  /** The version or attempt is no longer kept. */
  GONE: 410,
  TOO_LARGE: 413,
  /** Another group owns the key. A client of format 1 is told `FORBIDDEN`. */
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
  ) {
    super(message);
  }
}
