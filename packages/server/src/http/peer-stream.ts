import type { IncomingHttpHeaders } from 'node:http';
import {
  controlEnd,
  decodeControl,
  FRAME_PREFIX_BYTES,
  formatSchema,
  parseMessage,
  ROUTE_PREFIX,
} from '@rdcds/protocol';
import { type PeerMessage, peerMessageSchema } from '../replication/peer-messages.js';

// A node sends to a peer over one upgraded connection, with one message in each frame. An HTTP request for each
// message would cost ten times as much. The peer answers only with an occasional byte, to acknowledge that it is alive.

export const PEER_PATH = `${ROUTE_PREFIX}peer`;
export const PEER_PROTOCOL = 'rdcds-peer/2';
/** In the handshake, each node names in this header the newest format that it knows. */
export const FORMAT_HEADER = 'rdcds-format';
/** The node that answers says here whether its log is empty. `rdcds format` goes by that. */
export const UNUSED_HEADER = 'rdcds-unused';
/** A message is acknowledged if the last acknowledgement is this old. An idle stream carries none. */
export const ACK_DUE_MS = 1000;

/** The newest format that the other node knows, or undefined if its handshake is not that of a peer stream. */
export function formatOfPeer(headers: IncomingHttpHeaders): number | undefined {
  if (headers.upgrade !== PEER_PROTOCOL) return undefined;
  return formatSchema.safeParse(Number(headers[FORMAT_HEADER])).data;
}

/** Splits a stream of bytes into messages. It throws a `Refusal` for bytes that are not a valid message. */
export class MessageSplitter {
  private chunks: Buffer[] = [];
  private buffered = 0;
  private needed = FRAME_PREFIX_BYTES;

  push(chunk: Buffer): PeerMessage[] {
    this.chunks.push(chunk);
    this.buffered += chunk.length;
    if (this.buffered < this.needed) return [];
    let bytes = this.chunks.length === 1 ? chunk : Buffer.concat(this.chunks);
    const messages: PeerMessage[] = [];
    for (;;) {
      this.needed = bytes.length < FRAME_PREFIX_BYTES ? FRAME_PREFIX_BYTES : controlEnd(bytes);
      if (bytes.length < this.needed) break;
      const { control, rest } = decodeControl(bytes);
      messages.push(parseMessage(peerMessageSchema, control));
      bytes = rest;
    }
    this.chunks = bytes.length > 0 ? [bytes] : [];
    this.buffered = bytes.length;
    return messages;
  }
}
