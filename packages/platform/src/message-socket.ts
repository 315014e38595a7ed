// Sends and receives the messages of a share stream. A long body is read straight into the memory that its receiver
// names, and sent from the memory that it lies in.
import type { Socket } from 'node:net';
import { byteLengthOf, decodeHead, encodeHead, HEAD_BYTES, type Head, KIB } from '@rdcds/protocol';
import { type ByteSink, type Redirect, readInto } from './node-internals.js';

/**
 * Heads, and the first bytes of their bodies, are read into this. Sockets share it, as each read is handled at once.
 */
const scratch = Buffer.allocUnsafeSlow(32 * KIB);

export interface Receiver {
  /** Returns memory of the body's length, or undefined to have the body thrown away. */
  onHead(head: Head): Buffer | undefined;
  /** Some of the body has come, and more is to come. */
  onProgress(): void;
  onBody(body: Buffer): void;
}

export class MessageSocket implements ByteSink {
  private readonly head = Buffer.alloc(HEAD_BYTES);
  private headFilled = 0;
  private body: Buffer | undefined;
  private bodyLeft = 0;
  private readonly redirect: Redirect;

  constructor(
    private readonly socket: Socket,
    private readonly receiver: Receiver,
    read: typeof readInto = readInto,
  ) {
    socket.setNoDelay(true);
    this.redirect = read(socket, this);
  }

  /** Sends one message. `onSent` is told whether the socket is done with the buffers, so that they may be reused. */
  send(label: string, buffers: readonly Uint8Array[], onSent?: (isDone: boolean) => void): void {
    const { socket } = this;
    const all = [encodeHead({ label, bodyBytes: byteLengthOf(buffers) }), ...buffers];
    const last = all.pop() as Uint8Array;
    socket.cork();
    for (const buffer of all) socket.write(buffer);
    socket.write(last, (error) => onSent?.(!error));
    socket.uncork();
  }

  /** Throws away the rest of the body that is arriving, and lets go of its memory. */
  skipBody(): void {
    if (!this.body) return;
    this.body = undefined;
    this.redirect();
  }

  room(): Uint8Array {
    return this.body ? this.body.subarray(this.body.length - this.bodyLeft) : scratch;
  }

  fill(bytes: number): void {
    if (this.body) this.advance(bytes);
    else for (let at = 0; at < bytes && !this.socket.destroyed; ) at += this.take(at, bytes);
    if (this.bodyLeft > 0) this.receiver.onProgress();
  }

  /** Copies from `scratch` as much as the current head or body still lacks, and returns the number of bytes. */
  private take(start: number, end: number): number {
    if (this.bodyLeft > 0) {
      const bytes = Math.min(this.bodyLeft, end - start);
      if (this.body) scratch.copy(this.body, this.body.length - this.bodyLeft, start, start + bytes);
      this.advance(bytes);
      return bytes;
    }
    const bytes = scratch.copy(this.head, this.headFilled, start, end);
    this.headFilled = (this.headFilled + bytes) % HEAD_BYTES;
    if (this.headFilled === 0) {
      const head = decodeHead(this.head);
      this.body = this.receiver.onHead(head);
      this.bodyLeft = head.bodyBytes;
      this.advance(0);
    }
    return bytes;
  }

  private advance(bytes: number): void {
    this.bodyLeft -= bytes;
    const { body } = this;
    if (this.bodyLeft > 0 || !body) return;
    this.body = undefined;
    this.receiver.onBody(body);
  }
}
