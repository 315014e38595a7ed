import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { KIB } from './limits.js';

/** Smaller chunks cost less to collect than to release, and may share their memory. */
const MIN_RELEASED_BYTES = 16 * KIB;

let nowhere: MessagePort | undefined;

/**
 * Frees a chunk of a stream, which must not be used again. Left to the garbage collector, the chunks of
 * a transfer cause a full collection every few dozen megabytes.
 */
export function releaseChunk({ buffer, length }: Uint8Array): void {
  if (length < MIN_RELEASED_BYTES || length !== buffer.byteLength) return;
  // What is transferred to a closed port is freed at once. Node 20 has no `ArrayBuffer.prototype.transfer`.
  if (!nowhere) {
    nowhere = new MessageChannel().port1;
    nowhere.close();
  }
  nowhere.postMessage(null, [buffer as ArrayBuffer]);
}
