import type { IncomingMessage, Server } from 'node:http';
import type { Socket } from 'node:net';
import { messageOf } from '@rdcds/protocol';
import type { StorageNode } from '../storage-node.js';
import type { Authentication } from './authentication.js';
import { MessageSplitter, PEER_PATH, PEER_PROTOCOL, PULSE_MS } from './peer-stream.js';

const PULSE = Buffer.of(0);

/** Accepts the other nodes' streams. */
export class PeerListener {
  private readonly streams = new Map<number, Socket>();
  private readonly pulse = setInterval(() => this.sendPulses(), PULSE_MS).unref();

  constructor(
    server: Server,
    private readonly node: StorageNode,
    private readonly authentication: Authentication,
  ) {
    server.on('upgrade', (request, socket, head) => this.accept(request, socket as Socket, head));
  }

  close(): void {
    clearInterval(this.pulse);
    for (const socket of this.streams.values()) socket.destroy();
  }

  private accept(request: IncomingMessage, socket: Socket, head: Buffer): void {
    socket.on('error', () => socket.destroy());
    const peer = Number(request.headers['rdcds-from']) - 1;
    const status = this.judge(request, peer);
    if (status) {
      socket.end(`HTTP/1.1 ${status}\r\nconnection: close\r\ncontent-length: 0\r\n\r\n`, () =>
        socket.destroy(),
      );
      return;
    }
    this.streams.get(peer)?.destroy();
    this.streams.set(peer, socket);
    socket.setTimeout(0).setNoDelay(true);
    socket.write(
      `HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: ${PEER_PROTOCOL}\r\n\r\n`,
    );
    const splitter = new MessageSplitter();
    const onData = (chunk: Buffer): void => {
      try {
        for (const message of splitter.push(chunk)) if (message.from === peer) this.node.receive(message);
      } catch (error) {
        this.node.log.warn({ peer: peer + 1, cause: messageOf(error) }, 'dropped a peer stream');
        socket.destroy();
      }
    };
    socket.on('data', onData).on('end', () => socket.destroy());
    onData(head);
  }

  /** The status with which to refuse, if any. */
  private judge(request: IncomingMessage, peer: number): string | undefined {
    if (!this.authentication.isPeer(request)) return '401 Unauthorized';
    const { node, shape } = this.node;
    const isForUs = request.url === PEER_PATH && request.headers['rdcds-to'] === String(node + 1);
    const isFromPeer = Number.isInteger(peer) && peer >= 0 && peer < shape.nodes && peer !== node;
    return isForUs && isFromPeer && request.headers.upgrade === PEER_PROTOCOL ? undefined : '400 Bad Request';
  }

  private sendPulses(): void {
    for (const socket of this.streams.values())
      if (socket.writable && !socket.writableLength) socket.write(PULSE);
  }
}
