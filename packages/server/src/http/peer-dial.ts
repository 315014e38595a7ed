// Opens a stream to a peer. It uses Node's own HTTP client, since loading undici would take a third of a node's start.
import { type ClientRequest, request as plainRequest } from 'node:http';
import { type RequestOptions, request as secureRequest } from 'node:https';
import type { Socket } from 'node:net';
import { dialOptionsFor } from '@rdcds/platform';
import { LATEST_FORMAT } from '@rdcds/protocol';
import type { Settings } from '../settings.js';
import { FORMAT_HEADER, formatOfPeer, PEER_PATH, PEER_PROTOCOL, UNUSED_HEADER } from './peer-stream.js';

export interface Dial {
  /** The stream, the newest format that the peer knows, and whether its log is empty. */
  answer: Promise<{ socket: Socket; format: number; isUnused: boolean }>;
  /** Rejects `answer`, unless the stream is open already. */
  cancel(reason: Error): void;
}

/** The request options that reach `peer`, counted from 0, and authenticate this node to it. */
export function peerOptionsFor({ config, tls }: Settings, peer: number): RequestOptions {
  const address = config.nodes[peer];
  return {
    ...(address && dialOptionsFor(address, tls?.ca)),
    headers: {
      authorization: `Bearer ${config.peerSecret}`,
      'rdcds-from': String(config.node),
      'rdcds-to': String(peer + 1),
      [FORMAT_HEADER]: String(LATEST_FORMAT),
    },
  };
}

export function dialPeer(origin: string, options: RequestOptions): Dial {
  const url = new URL(PEER_PATH, origin);
  const request: ClientRequest = (url.protocol === 'https:' ? secureRequest : plainRequest)(url, {
    ...options,
    agent: false,
    headers: { ...options.headers, connection: 'upgrade', upgrade: PEER_PROTOCOL },
  });
  const answer: Dial['answer'] = new Promise((resolve, reject) => {
    const refuse = (connection: { destroy(): void }): void => {
      reject(new Error('it refuses this node: compare their configs and releases'));
      connection.destroy();
    };
    request.on('error', reject).once('response', () => refuse(request));
    request.once('upgrade', ({ headers }, socket) => {
      const format = formatOfPeer(headers);
      if (format === undefined) refuse(socket);
      else resolve({ socket: socket.setNoDelay(), format, isUnused: headers[UNUSED_HEADER] === 'true' });
    });
  });
  request.end();
  return { answer, cancel: (reason) => void request.destroy(reason) };
}
