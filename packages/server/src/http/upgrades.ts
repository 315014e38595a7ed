// The two kinds of connection that leave HTTP: peers' streams, and clients' share streams.
import { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { SHARE_STREAM_PATH } from '@rdcds/protocol';
import { PEER_PATH } from './peer-stream.js';

/**
 * Node takes a request out of HTTP if its `upgrade` is true. Only our own streams may leave: any other offer,
 * such as the `h2c` of Java's client, is declined by answering as usual.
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
