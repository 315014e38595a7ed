import type { IncomingMessage, ServerResponse } from 'node:http';
import { Refusal } from '@rdcds/protocol';

const PROGRESS_SIGNAL_MS = 250;

export function declaredLength(request: IncomingMessage, limitBytes: number): number {
  const length = Number(request.headers['content-length']);
  if (!Number.isSafeInteger(length)) throw new Refusal('MALFORMED', 'the request needs a Content-Length');
  if (length > limitBytes) {
    throw new Refusal('TOO_LARGE', `a request of ${length} bytes is past the limit of ${limitBytes}`);
  }
  return length;
}

/** Fills `target` with the body. */
export function readBody(request: IncomingMessage, response: ServerResponse, target: Buffer): Promise<void> {
  return new Promise((resolve, reject) => {
    let filled = 0;
    let signalledMs = performance.now();
    request.on('data', (chunk: Buffer) => {
      filled += chunk.copy(target, filled);
      // Socket buffers hide an upload's progress from its sender, who would take a slow link for a dead node.
      if (filled < target.length && performance.now() - signalledMs > PROGRESS_SIGNAL_MS) {
        signalledMs = performance.now();
        response.writeProcessing();
      }
    });
    request.on('end', resolve);
    request.on('error', () => reject(new Refusal('MALFORMED', 'the request was cut short')));
  });
}
