// A request's bytes as they come off the socket. They are read only as fast as the store takes them, and a client
// that is too slow loses its turn. Time counts against the client only while the gateway waits for it.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { releaseChunk } from '@rdcds/platform';
import { KIB } from '@rdcds/protocol';
import { S3Error } from '../wire/errors.js';

/** The pace that a client must keep: each byte earns it this much waiting, up to the stall limit. */
const EARNED_MS_PER_BYTE = 1;
/** Node by itself would stop and start the socket for every chunk. */
const READ_AHEAD_BYTES = 512 * KIB;
const READ_AHEAD_CHUNKS = 64;

/** A chunk is freed as soon as the next is asked for. */
export class Inflow implements AsyncIterable<Buffer> {
  receivedBytes = 0;
  private readonly ahead: Buffer[] = [];
  private aheadBytes = 0;
  private patienceMs: number;
  private isDiscarded = false;
  private wake: (() => void) | undefined;
  private readonly onEvent = (): void => this.wake?.();
  private readonly onData = (chunk: Buffer): void => {
    this.ahead.push(chunk);
    this.aheadBytes += chunk.length;
    if (this.aheadBytes >= READ_AHEAD_BYTES || this.ahead.length >= READ_AHEAD_CHUNKS) this.message.pause();
    this.wake?.();
  };

  constructor(
    private readonly message: IncomingMessage,
    private readonly response: ServerResponse,
    private readonly stallMs: number,
  ) {
    this.patienceMs = stallMs;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    const { message } = this;
    // Only now, so that a request that is refused costs the client no upload.
    if (/^100-continue$/i.test(message.headers.expect ?? '')) this.response.writeContinue();
    message.on('data', this.onData).on('end', this.onEvent).on('close', this.onEvent);
    while (!this.isDiscarded) {
      const chunk = this.ahead.shift();
      if (chunk) {
        this.aheadBytes -= chunk.length;
        this.receivedBytes += chunk.length;
        this.patienceMs = Math.min(this.stallMs, this.patienceMs + chunk.length * EARNED_MS_PER_BYTE);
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
   * For when the answer is sent. Many clients look at it only once they have sent everything, and closing on them
   * would lose it. So the rest of the body is read and dropped, for a while.
   */
  discardRest(): void {
    const { message } = this;
    this.isDiscarded = true;
    this.wake?.();
    message.off('data', this.onData).resume();
    if (message.complete || message.socket.destroyed) return;
    const { socket } = message;
    const timer = setTimeout(
      () => message.complete || socket.destroy(),
      Math.max(0, this.patienceMs),
    ).unref();
    message.once('close', () => clearTimeout(timer));
  }

  private async waitForBytes(): Promise<void> {
    const startMs = performance.now();
    let timer: NodeJS.Timeout | undefined;
    const isInTime = await new Promise<boolean>((resolve) => {
      this.wake = () => resolve(true);
      timer = setTimeout(resolve, this.patienceMs, false);
    });
    clearTimeout(timer);
    this.patienceMs -= performance.now() - startMs;
    if (isInTime && this.patienceMs > 0) return;
    throw new S3Error('RequestTimeout', 'The body came too slowly.', { Connection: 'close' });
  }
}
