import type { IncomingMessage, Server } from 'node:http';
import type { Socket } from 'node:net';
import { FIRST_FORMAT, LATEST_FORMAT, messageOf } from '@rdcds/protocol';
import type { StorageNode } from '../storage-node.js';
import type { Authentication } from './authentication.js';
import {
  FORMAT_HEADER,
  formatOfPeer,
  MessageSplitter,
  PEER_PATH,
  PULSE_DUE_MS,
  STEADY_PULSE_MS,
} from './peer-stream.js';
import { switchProtocols } from './upgrades.js';

const PULSE = Buffer.of(0);

/** Accepts the other nodes' streams. */
export class PeerListener {
  private readonly streams = new Map<number, Socket>();
  /** The peers that were last turned away for their release, so that the log says it once. */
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
    const { headers } = request;
    const peer = Number(headers['rdcds-from']) - 1;
    const format = formatOfPeer(headers.upgrade, headers[FORMAT_HEADER]);
    if (!this.authentication.isPeer(request)) refuse(socket, '401 Unauthorized');
    else if (format === undefined || !this.isAddressedRightly(request, peer))
      refuse(socket, '400 Bad Request');
    else if (!this.admits(peer, format)) refuse(socket, '426 Upgrade Required');
    else {
      this.streams.get(peer)?.destroy();
      this.streams.set(peer, socket);
      socket.setTimeout(0).setNoDelay(true);
      switchProtocols(socket, String(headers.upgrade), { [FORMAT_HEADER]: LATEST_FORMAT });
      this.listen(socket, head, peer, format);
    }
  }

  private listen(socket: Socket, head: Buffer, peer: number, format: number): void {
    let lastPulseMs = performance.now();
    const pulse = (): void => {
      lastPulseMs = performance.now();
      if (socket.writable && !socket.writableLength) socket.write(PULSE);
    };
    if (format === FIRST_FORMAT) {
      const steady = setInterval(pulse, STEADY_PULSE_MS).unref();
      socket.once('close', () => clearInterval(steady));
    }
    const splitter = new MessageSplitter();
    const onData = (chunk: Buffer): void => {
      // Sent a little before it is due, since the peer's clock may run faster than this one.
      if (performance.now() - lastPulseMs > 0.95 * PULSE_DUE_MS) pulse();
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
