// The optimisations that rely on undocumented behaviour of Node. Each checks that it can work, and otherwise the
// same thing happens more slowly. Without either, large gets run at about 0.7 of their rate.
import type { Socket } from 'node:net';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { KIB } from '@rdcds/protocol';

/** Smaller chunks are cheaper to collect than to release, and may share their memory with other chunks. */
const MIN_RELEASED_BYTES = 16 * KIB;

let nowhere: MessagePort | undefined;

/**
 * Frees a chunk of a stream, which must not be used again. Left to the garbage collector, the chunks of
 * a transfer cause a full collection every few dozen megabytes.
 */
export function releaseChunk({ buffer, length }: Uint8Array): void {
  if (length < MIN_RELEASED_BYTES || length !== buffer.byteLength) return;
  // Memory that is transferred to a closed port is freed at once. Node 20 has no `ArrayBuffer.prototype.transfer`.
  if (!nowhere) {
    nowhere = new MessageChannel().port1;
    nowhere.close();
  }
  try {
    nowhere.postMessage(null, [buffer as ArrayBuffer]);
  } catch {
    // Node will not let go of this memory, so it is left to the collector.
  }
}

export interface ByteSink {
  /** Returns the memory that the next bytes are read into. It must not be empty. */
  room(): Uint8Array;
  /** Reports that `bytes` bytes were written to the start of the last `room`. */
  fill(bytes: number): void;
}

/** The sink calls this when its `room` changes outside `fill`. The previous room is not written to afterwards. */
export type Redirect = () => void;

interface Handle {
  useUserBuffer?(buffer: Uint8Array): void;
}

/** Sends all that the socket receives from now on to `sink`. The socket's own buffer must be empty. */
export function readInto(socket: Socket, sink: ByteSink): Redirect {
  const redirect = readDirectly(socket, sink) ?? readByCopying(socket, sink);
  socket.resume();
  return redirect;
}

/**
 * Makes a socket read straight into the sink's memory. Otherwise it allocates 64 KiB for each read, which must then
 * be copied and collected. Node offers this (`onread`) only for sockets that the caller creates, so this sets the
 * same internal fields on an existing one. Returns undefined if this release of Node lacks those fields.
 */
export function readDirectly(socket: Socket, sink: ByteSink): Redirect | undefined {
  const symbols = Object.getOwnPropertySymbols(socket);
  const [buffer, callback, generator] = ['kBuffer', 'kBufferCb', 'kBufferGen'].map((name) =>
    symbols.find(({ description }) => description === name),
  );
  const fields = socket as unknown as Record<symbol, unknown> & { _handle?: Handle | null };
  if (!buffer || !callback || !generator || typeof fields._handle?.useUserBuffer !== 'function')
    return undefined;
  fields[callback] = (bytes: number): void => sink.fill(bytes);
  fields[generator] = (): Uint8Array => sink.room();
  const redirect = (): void => {
    const room = sink.room();
    fields[buffer] = room;
    fields._handle?.useUserBuffer?.(room);
  };
  redirect();
  return redirect;
}

export function readByCopying(socket: Socket, sink: ByteSink): Redirect {
  socket.on('data', (chunk: Buffer) => {
    for (let at = 0; at < chunk.length && !socket.destroyed; ) {
      const bytes = chunk.copy(sink.room(), 0, at);
      at += bytes;
      sink.fill(bytes);
    }
  });
  return () => undefined;
}
