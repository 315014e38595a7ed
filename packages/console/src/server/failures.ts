// How a failure reaches the browser.
import {
  type ErrorCode,
  type ErrorDetails,
  escapeControls,
  quote,
  RdcdsError,
  type Wording,
} from '@rdcds/protocol';
import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import type { Refused } from '../messages.js';
import { showBytes } from '../wording.js';
import { WrongToken } from './guards.js';

const STATUS: Record<ErrorCode, number> = {
  INVALID_ARGUMENT: 400,
  UNAUTHORIZED: 403,
  FORBIDDEN: 403,
  NOT_FOUND: 404,
  CONFLICT: 409,
  CORRUPT: 502,
  IO_ERROR: 500,
  UNAVAILABLE: 503,
  OUTCOME_UNKNOWN: 504,
  QUOTA_EXCEEDED: 507,
};

const IN_CONFIG = "in the console's config and restart it.";

const WORDING: Wording = {
  lowerSecrecy: ({ possibleSecrecy }) => `Or set minSecrecy to ${possibleSecrecy} ${IN_CONFIG}`,
  lowerVerify: ({ possibleVerify }) => `Or set verify to ${possibleVerify} ${IN_CONFIG}`,
  copyInstead: () => 'The command `rdcds mv` can move it.',
  repeatWithId: () => 'List again to see whether it did.',
};

export function answerFailure(error: FastifyError, request: FastifyRequest, reply: FastifyReply): void {
  const [status, code] = classify(error);
  if (status === 500 && !request.socket.destroyed)
    console.error(`rdcds: ${request.routeOptions.url} failed. ${escapeControls(error.message)}`);
  const refused: Refused = { error: { code, message: inConsoleTerms(error) } };
  // Outside the API the answer is plain text, since a person who opens a wrong address reads it.
  reply.code(status).send(request.url.startsWith('/api/') ? refused : `${error.message}\n`);
}

/** The page has no options, versions or ids for the user to act on, so its messages name none. */
export function inConsoleTerms(error: Error): string {
  if (!(error instanceof RdcdsError)) return error.message;
  const { key = '', version, expectedVersion, bucket } = error.details;
  if (error.code === 'UNAUTHORIZED')
    return `${error.explain(WORDING)} Start the console with another config.`;
  if (error.code === 'QUOTA_EXCEEDED' && bucket !== undefined) return overQuota(bucket, error.details);
  if (expectedVersion === undefined) return error.explain(WORDING);
  if (version === 0) return `${quote(key)} no longer exists.`;
  return expectedVersion === 0
    ? `${quote(key)} exists already. List again to see it.`
    : `${quote(key)} has changed since it was listed. List again to see how.`;
}

/** An upload that is refused while it is still being sent comes with no figure but the quota. */
function overQuota(bucket: string, { limit = 0, usedBytes, neededBytes }: ErrorDetails): string {
  const needed = neededBytes === undefined ? 'this' : `${showBytes(neededBytes)} more`;
  const use = usedBytes === undefined ? 'It has a' : `It holds ${showBytes(usedBytes)} of its`;
  return (
    `The bucket ${quote(bucket)} has no room for ${needed}. ${use} quota of ${showBytes(limit)}, ` +
    'which counts earlier versions and unfinished uploads too. Free some space, or have the quota raised.'
  );
}

function classify(error: FastifyError): [status: number, code: string] {
  if (error instanceof RdcdsError) return [STATUS[error.code], error.code];
  if (error instanceof WrongToken) return [401, 'WRONG_TOKEN'];
  const { statusCode = 500 } = error;
  return [statusCode, statusCode < 500 ? 'INVALID_ARGUMENT' : 'INTERNAL'];
}
