// Asks a peer for its stream. This is a node's only request, and loading undici for it would take a third of its start.
import { type ClientRequest, type IncomingHttpHeaders, request as plainRequest } from 'node:http';
import { type RequestOptions, request as secureRequest } from 'node:https';
import type { Socket } from 'node:net';
import { PEER_PATH } from './peer-stream.js';

/** The peer answered, but not with a stream. */
export class TurnedAway extends Error {}

export interface Dial {
  answer: Promise<{ socket: Socket; headers: IncomingHttpHeaders }>;
  /** Rejects `answer`, unless that has come. */
  cancel(reason: Error): void;
}

export function dialPeer(origin: string, protocol: string, options: RequestOptions): Dial {
  const url = new URL(PEER_PATH, origin);
  const request: ClientRequest = (url.protocol === 'https:' ? secureRequest : plainRequest)(url, {
    ...options,
    agent: false,
    headers: { ...options.headers, connection: 'upgrade', upgrade: protocol },
  });
  const answer: Dial['answer'] = new Promise((resolve, reject) => {
    request.on('error', reject);
    request.once('upgrade', ({ headers }, socket) => resolve({ socket: socket.setNoDelay(), headers }));
    request.once('response', () => {
      reject(new TurnedAway('it refuses this node: compare their configs and releases'));
      request.destroy();
    });
  });
  request.end();
  return { answer, cancel: (reason) => void request.destroy(reason) };
}
