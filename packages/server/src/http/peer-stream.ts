import {
  controlEnd,
  decodeControl,
  FIRST_FORMAT,
  FRAME_PREFIX_BYTES,
  formatSchema,
  parseMessage,
  ROUTE_PREFIX,
} from '@rdcds/protocol';
import { type PeerMessage, peerMessageSchema } from '../replication/peer-messages.js';

// A node sends to a peer over one upgraded connection, as frames of one message each: a request
// per message would cost ten times as much. The peer answers only with a byte now and then, its pulse.

export const PEER_PATH = `${ROUTE_PREFIX}peer`;
/** Between nodes that both know format 2. Each says in this header how much more it knows. */
export const PEER_PROTOCOL = 'rdcds-peer/2';
export const FORMAT_HEADER = 'rdcds-format';
/** With a node that knows only format 1. It wants a pulse whether it sends anything or not. */
export const FIRST_PEER_PROTOCOL = 'rdcds-peer/1';
export const STEADY_PULSE_MS = 500;
/** A message that comes this long after the last pulse gets another. An idle stream has none. */
export const PULSE_DUE_MS = 1000;

/** The newest format that the other end of a stream knows. */
export function formatOfPeer(protocol: unknown, header: unknown): number | undefined {
  if (protocol === FIRST_PEER_PROTOCOL) return FIRST_FORMAT;
  return protocol === PEER_PROTOCOL ? formatSchema.safeParse(Number(header)).data : undefined;
}

/** Cuts a stream of bytes into messages. It throws a `Refusal` on anything else. */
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
