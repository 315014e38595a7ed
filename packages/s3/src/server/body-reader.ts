// Reads a request's body from the socket, only as fast as the store takes it. A client that sends too slowly is
// dropped. Only the time in which the gateway waits for the client counts against it.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { releaseChunk } from '@rdcds/platform';
import { KIB } from '@rdcds/protocol';
import { S3Error } from '../wire/errors.js';

/** Each byte that a client sends adds this much to the time that the gateway will wait, up to the stall limit. */
const EARNED_MS_PER_BYTE = 1;
/** Without reading ahead, Node would pause and resume the socket for every chunk. */
const READ_AHEAD_BYTES = 512 * KIB;
const READ_AHEAD_CHUNKS = 64;
/** A client has to send this much to count as moving, so that a trickle is a stall too. */
const PROGRESS_BYTES = 256 * KIB;

/** A chunk is freed as soon as the next is asked for. */
export class BodyReader implements AsyncIterable<Buffer> {
  receivedBytes = 0;
  /** Off until the request has been given the memory for a wide window. A form is read before that. */
  readsAhead = false;
  private readonly ahead: Buffer[] = [];
  private aheadBytes = 0;
  private remainingWaitMs: number;
  private progressAtBytes = 0;
  private waitedSinceProgressMs = 0;
  private waitingSinceMs: number | undefined;
  private isDiscarded = false;
  private wake: (() => void) | undefined;
  private readonly onEvent = (): void => this.wake?.();
  private readonly onData = (chunk: Buffer): void => {
    this.ahead.push(chunk);
    this.aheadBytes += chunk.length;
    const isFull = this.aheadBytes >= READ_AHEAD_BYTES || this.ahead.length >= READ_AHEAD_CHUNKS;
    if (isFull || !this.readsAhead) this.message.pause();
    this.wake?.();
  };

  constructor(
    private readonly message: IncomingMessage,
    private readonly response: ServerResponse,
    private readonly stallMs: number,
  ) {
    this.remainingWaitMs = stallMs;
  }

  /** For how long the gateway has waited for the client since it last made progress. 0 unless it is waiting now. */
  get stalledMs(): number {
    if (this.waitingSinceMs === undefined) return 0;
    return this.waitedSinceProgressMs + performance.now() - this.waitingSinceMs;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    const { message } = this;
    // "100 Continue" is sent only now, so that a client does not upload the body of a request that is refused.
    if (/^100-continue$/i.test(message.headers.expect ?? '')) this.response.writeContinue();
    message.on('data', this.onData).on('end', this.onEvent).on('close', this.onEvent);
    while (!this.isDiscarded) {
      const chunk = this.ahead.shift();
      if (chunk) {
        this.aheadBytes -= chunk.length;
        this.receivedBytes += chunk.length;
        if (this.receivedBytes - this.progressAtBytes >= PROGRESS_BYTES) {
          this.progressAtBytes = this.receivedBytes;
          this.waitedSinceProgressMs = 0;
        }
        this.remainingWaitMs = Math.min(
          this.stallMs,
          this.remainingWaitMs + chunk.length * EARNED_MS_PER_BYTE,
        );
        yield chunk;
        releaseChunk(chunk);
      } else if (message.complete && message.readableLength === 0) {
        return;
      } else if (message.destroyed) {
        break;
      } else {
        message.resume();
        await this.waitForBytes();
      }
    }
    throw new S3Error('IncompleteBody', 'The connection closed before the body had ended.');
  }

  /**
   * Reads and drops the rest of the body, for a limited time. Many clients read the answer only after they have sent
   * everything, so closing the socket at once would lose it.
   */
  discardRest(): void {
    const { message } = this;
    this.isDiscarded = true;
    this.wake?.();
    // The connection may stay open for long, and keeps this reader alive.
    for (const chunk of this.ahead.splice(0)) releaseChunk(chunk);
    message.off('data', this.onData).on('data', releaseChunk).resume();
    if (message.complete || message.socket.destroyed) return;
    const { socket } = message;
    const timer = setTimeout(
      () => message.complete || socket.destroy(),
      Math.max(0, this.remainingWaitMs),
    ).unref();
    message.once('close', () => clearTimeout(timer));
  }

  private async waitForBytes(): Promise<void> {
    const startMs = performance.now();
    this.waitingSinceMs = startMs;
    let timer: NodeJS.Timeout | undefined;
    const isInTime = await new Promise<boolean>((resolve) => {
      this.wake = () => resolve(true);
      timer = setTimeout(resolve, this.remainingWaitMs, false);
    });
    clearTimeout(timer);
    const waitedMs = performance.now() - startMs;
    this.waitingSinceMs = undefined;
    this.waitedSinceProgressMs += waitedMs;
    this.remainingWaitMs -= waitedMs;
    if (isInTime && this.remainingWaitMs > 0) return;
    throw new S3Error('RequestTimeout', 'The body came too slowly.', { Connection: 'close' });
  }
}
