import { KIB } from '@rdcds/protocol';

/** Smaller chunks cost less to collect than to release, and may share their memory. */
const MIN_RELEASED_BYTES = 16 * KIB;

// What is transferred to a closed port is freed at once. Node 20 has no `ArrayBuffer.prototype.transfer`.
const { port1: nowhere } = new MessageChannel();
nowhere.close();

/**
 * Frees a chunk of a request's body, which must not be used again. Left to the garbage collector, the
 * chunks of an upload cause a full collection every few dozen megabytes.
 */
export function releaseChunk({ buffer, length }: Buffer): void {
  if (length >= MIN_RELEASED_BYTES && length === buffer.byteLength)
    nowhere.postMessage(null, [buffer as ArrayBuffer]);
}
