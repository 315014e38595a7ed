import type { IncomingMessage, ServerResponse } from 'node:http';
import { releaseChunk } from '@rdcds/platform';
import { Refusal } from '@rdcds/protocol';
import type { Claim } from './memory-budget.js';

const PROGRESS_SIGNAL_MS = 250;

export function declaredLength(request: IncomingMessage, limitBytes: number): number {
  const length = Number(request.headers['content-length']);
  if (!Number.isSafeInteger(length)) throw new Refusal('MALFORMED', 'the request needs a Content-Length');
  if (length > limitBytes) {
    throw new Refusal('TOO_LARGE', `a request of ${length} bytes is past the limit of ${limitBytes}`);
  }
  return length;
}

/** Fills `target` with the body. If the claim is evicted, the rest of the body is thrown away. */
export function readBody(
  request: IncomingMessage,
  response: ServerResponse,
  target: Buffer,
  claim: Claim,
): Promise<void> {
  return new Promise((resolve, reject) => {
    let filled = 0;
    let signalledMs = performance.now();
    const onData = (chunk: Buffer): void => {
      filled += chunk.copy(target, filled);
      releaseChunk(chunk);
      // Socket buffers hide an upload's progress from its sender, who would take a slow link for a dead node.
      if (filled < target.length && performance.now() - signalledMs > PROGRESS_SIGNAL_MS) {
        signalledMs = performance.now();
        response.writeProcessing();
      }
    };
    claim.beginTransfer(() => {
      request.off('data', onData).resume();
      reject(new Refusal('BUSY', 'overloaded, and this request came too slowly'));
    });
    request.on('data', onData).on('end', () => {
      claim.endTransfer();
      resolve();
    });
    request.on('error', () => reject(new Refusal('MALFORMED', 'the request was cut short')));
  });
}
