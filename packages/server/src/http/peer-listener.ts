import type { IncomingMessage, Server } from 'node:http';
import type { Socket } from 'node:net';
import { LATEST_FORMAT, messageOf } from '@rdcds/protocol';
import type { StorageNode } from '../storage-node.js';
import type { Authentication } from './authentication.js';
import {
  ACK_DUE_MS,
  FORMAT_HEADER,
  formatOfPeer,
  MessageSplitter,
  PEER_PATH,
  PEER_PROTOCOL,
  UNUSED_HEADER,
} from './peer-stream.js';
import { switchProtocols } from './upgrades.js';

const ACK = Buffer.of(0);

/** Accepts the other nodes' streams. */
export class PeerListener {
  private readonly streams = new Map<number, Socket>();
  /** The peers that are being refused for their release, so that each is logged only once. */
  private readonly outdated = new Set<number>();

  constructor(
    server: Server,
    private readonly node: StorageNode,
    private readonly authentication: Authentication,
  ) {
    server.on('upgrade', (request, socket, head) => {
      if (request.url === PEER_PATH) this.accept(request, socket as Socket, head);
    });
  }

  close(): void {
    for (const socket of this.streams.values()) socket.destroy();
  }

  private accept(request: IncomingMessage, socket: Socket, head: Buffer): void {
    socket.on('error', () => socket.destroy());
    const peer = Number(request.headers['rdcds-from']) - 1;
    const format = formatOfPeer(request.headers);
    if (!this.authentication.isPeer(request)) refuse(socket, '401 Unauthorized');
    else if (format === undefined || !this.isAddressedRightly(request, peer))
      refuse(socket, '400 Bad Request');
    else if (!this.admits(peer, format)) refuse(socket, '426 Upgrade Required');
    else {
      this.streams.get(peer)?.destroy();
      this.streams.set(peer, socket);
      socket.setTimeout(0).setNoDelay(true);
      switchProtocols(socket, PEER_PROTOCOL, {
        [FORMAT_HEADER]: LATEST_FORMAT,
        [UNUSED_HEADER]: String(this.node.raftLog.lastIndex() === 0),
      });
      this.listen(socket, head, peer, format);
    }
  }

  private listen(socket: Socket, head: Buffer, peer: number, format: number): void {
    let lastAckMs = performance.now();
    const acknowledge = (): void => {
      lastAckMs = performance.now();
      if (socket.writable && !socket.writableLength) socket.write(ACK);
    };
    const splitter = new MessageSplitter();
    const onData = (chunk: Buffer): void => {
      // The acknowledgement goes a little early, since the peer's clock may run faster than this one.
      if (performance.now() - lastAckMs > 0.95 * ACK_DUE_MS) acknowledge();
      try {
        for (const message of splitter.push(chunk))
          if (message.from === peer) this.node.receive(message, format);
      } catch (error) {
        this.node.log.warn({ peer: peer + 1, cause: messageOf(error) }, 'dropped a peer stream');
        socket.destroy();
      }
      if (!this.admits(peer, format)) socket.destroy();
    };
    socket.on('data', onData).on('end', () => socket.destroy());
    onData(head);
  }

  private isAddressedRightly({ headers }: IncomingMessage, peer: number): boolean {
    const { node, shape } = this.node;
    const isForUs = headers['rdcds-to'] === String(node + 1);
    return isForUs && Number.isInteger(peer) && peer >= 0 && peer < shape.nodes && peer !== node;
  }

  private admits(peer: number, knownFormat: number): boolean {
    const { store, log } = this.node;
    if (knownFormat >= store.format) {
      this.outdated.delete(peer);
      return true;
    }
    if (!this.outdated.has(peer)) {
      const fields = { peer: peer + 1, knownFormat, format: store.format };
      log.warn(
        fields,
        "a peer is kept out, as its release does not know the cluster's format: install a newer one",
      );
    }
    this.outdated.add(peer);
    return false;
  }
}

function refuse(socket: Socket, status: string): void {
  socket.end(`HTTP/1.1 ${status}\r\nconnection: close\r\ncontent-length: 0\r\n\r\n`, () => socket.destroy());
}
