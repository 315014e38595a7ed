import { controlEnd, decodeControl, FRAME_PREFIX_BYTES, parseMessage, ROUTE_PREFIX } from '@rdcds/protocol';
import { type PeerMessage, peerMessageSchema } from '../replication/peer-messages.js';

// A node sends to a peer over one upgraded connection, as frames of one message each: a request
// per message would cost ten times as much. The peer answers only with a byte now and then.

export const PEER_PATH = `${ROUTE_PREFIX}peer`;
export const PEER_PROTOCOL = 'rdcds-peer/1';
export const PULSE_MS = 500;
/** A stream that has been silent for this many pulses is dead, whatever TCP thinks. */
export const SILENT_PULSES = 5;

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
