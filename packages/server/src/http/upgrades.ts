// Upgrades connections from HTTP to a peer stream or a share stream.
import { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { SHARE_STREAM_PATH } from '@rdcds/protocol';
import { PEER_PATH } from './peer-stream.js';

/**
 * Node hands a request's socket over if its `upgrade` is true. This class allows that only for our own streams. Any
 * other offer, such as the `h2c` of Java's client, is declined by answering over HTTP/1.1 as usual.
 */
export class RequestOrStream extends IncomingMessage {
  private offersUpgrade = false;

  get upgrade(): boolean {
    return (
      this.offersUpgrade &&
      (this.url === PEER_PATH || this.url === SHARE_STREAM_PATH || this.method === 'CONNECT')
    );
  }

  set upgrade(isOffered: boolean) {
    this.offersUpgrade = isOffered;
  }
}

export function switchProtocols(
  socket: Socket,
  protocol: string,
  headers: Record<string, unknown> = {},
): void {
  const lines = Object.entries({ connection: 'upgrade', upgrade: protocol, ...headers }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  socket.write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join('')}\r\n`);
}
