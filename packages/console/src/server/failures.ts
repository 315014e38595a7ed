// How a failure reaches the browser.
import { type ErrorCode, escapeControls, RdcdsError } from '@rdcds/protocol';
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

export function answerFailure(error: FastifyError, request: FastifyRequest, reply: FastifyReply): void {
  const [status, code] = classify(error);
  if (status === 500 && !request.socket.destroyed)
    console.error(`rdcds: ${request.routeOptions.url} failed. ${escapeControls(error.message)}`);
  const refused: Refused = { error: { code, message: inConsoleTerms(error) } };
  // A person who opens a wrong address reads this as it is.
  reply.code(status).send(request.url.startsWith('/api/') ? refused : `${error.message}\n`);
}

/** The SDK speaks of a secrecy, a level, an id or a version, which the page cannot name. A key in quotes stays as it is. */
export function inConsoleTerms({ message }: Error): string {
  return message.replace(
    /"(?:[^"\\]|\\.)*"|or pass secrecy (\d+)|or set verify to \d+| Repeat it with the id .*| is at version \d+, but was expected at version \d+/g,
    (words: string, secrecy: string | undefined) => {
      if (words.startsWith('"')) return words;
      if (words.startsWith(' Repeat')) return ' List again to see whether it did.';
      if (words.startsWith(' is at')) return ' has changed since it was listed. List again to see how';
      const advice = secrecy === undefined ? words : `or set minSecrecy to ${secrecy}`;
      return `${advice} in the console's config and restart it`;
    },
  );
}

function classify(error: FastifyError): [status: number, code: string] {
  if (error instanceof RdcdsError) return [STATUS[error.code], error.code];
  if (error instanceof WrongToken) return [401, 'WRONG_TOKEN'];
  const { statusCode = 500 } = error;
  return [statusCode, statusCode < 500 ? 'INVALID_ARGUMENT' : 'INTERNAL'];
}
