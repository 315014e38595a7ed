// Left alone, a socket allocates 64 KiB for each read, which must then be copied and collected. Node can read into
// given memory, but offers that only for a socket that one creates oneself. This sets the same fields on any.
import type { Socket } from 'node:net';

export interface ByteSink {
  /** Where the next bytes belong. It must not be empty. */
  room(): Uint8Array;
  /** That many have been written to the start of the last `room`. */
  fill(bytes: number): void;
}

/** Call it when `room` has changed other than in `fill`. The former one is not written to afterwards. */
export type Redirect = () => void;

interface Handle {
  useUserBuffer?(buffer: Uint8Array): void;
}

/** Sends all that the socket gets from now on to `sink`. Nothing may be waiting in its own buffer. */
export function readInto(socket: Socket, sink: ByteSink): Redirect {
  const redirect = readDirectly(socket, sink) ?? readByCopying(socket, sink);
  socket.resume();
  return redirect;
}

/** Undefined if this release of Node does not have the fields. */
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
