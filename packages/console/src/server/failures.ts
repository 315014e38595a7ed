// How a failure reaches the browser.
import { ADVICE, type ErrorCode, escapeControls, RdcdsError } from '@rdcds/protocol';
import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import type { Refused } from '../messages.js';
import { WrongToken } from './guards.js';

const STATUS: Record<ErrorCode, number> = {
  INVALID_ARGUMENT: 400,
  UNAUTHORIZED: 403,
  FORBIDDEN: 403,
  NOT_FOUND: 404,
  CONFLICT: 409,
  CORRUPT: 502,
  UNAVAILABLE: 503,
  OUTCOME_UNKNOWN: 504,
  QUOTA_EXCEEDED: 507,
};

const IN_CONFIG = "in the console's config and restart it.";

/**
 * The SDK's endings that name an option, a version or an id, which the page has not. Each is tied to the message's end, where
 * no key stands, and the tests draw each from the real SDK.
 */
const ENDINGS: [sdk: RegExp, ours: string][] = [
  [ADVICE.secrecy, `or set minSecrecy to $1 ${IN_CONFIG}`],
  [ADVICE.verify, `or set verify to $1 ${IN_CONFIG}`],
  [
    /is at version \d+, but was expected at version \d+\.$/,
    'has changed since it was listed. List again to see how.',
  ],
  [/is at version \d+, but was expected to be absent\.$/, 'exists already. List again to see it.'],
  [/does not exist, but was expected at version \d+\.$/, 'no longer exists.'],
  [/Copy it, and delete it\.$/, 'The command `rdcds mv` can move it.'],
  [ADVICE.id, 'List again to see whether it did.'],
];

export function answerFailure(error: FastifyError, request: FastifyRequest, reply: FastifyReply): void {
  const [status, code] = classify(error);
  if (status === 500 && !request.socket.destroyed)
    console.error(`rdcds: ${request.routeOptions.url} failed. ${escapeControls(error.message)}`);
  const refused: Refused = { error: { code, message: inConsoleTerms(error) } };
  // A person who opens a wrong address reads this as it is.
  reply.code(status).send(request.url.startsWith('/api/') ? refused : `${error.message}\n`);
}

export function inConsoleTerms({ message }: Error): string {
  const ending = ENDINGS.find(([sdk]) => sdk.test(message));
  return ending ? message.replace(...ending) : message;
}

function classify(error: FastifyError): [status: number, code: string] {
  if (error instanceof RdcdsError) return [STATUS[error.code], error.code];
  if (error instanceof WrongToken) return [401, 'WRONG_TOKEN'];
  const { statusCode = 500 } = error;
  return [statusCode, statusCode < 500 ? 'INVALID_ARGUMENT' : 'INTERNAL'];
}
