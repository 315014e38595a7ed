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
