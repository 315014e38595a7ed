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

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as `ENOENT`. */
export function systemCodeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error ? String(error.code) : undefined;
}
