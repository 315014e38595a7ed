import type { OnReadOpts, Socket } from 'node:net';
import type { BufferPool } from '@rdcds/platform';
import { KIB, MIB } from '@rdcds/protocol';

/** Shorter reads are copied: they may end inside the headers, of which undici then keeps a view. */
const MIN_LENT_BYTES = 32 * KIB;

/**
 * Has sockets read into one reused buffer. Left alone they allocate 64 KiB for each read, and collecting
 * those takes over a third of a download's processor time.
 */
export function readIntoSharedBuffer(pool: BufferPool): OnReadOpts {
  const shared = pool.take(MIB);
  return {
    buffer: shared,
    callback(this: Socket, length: number): boolean {
      const bytes = shared.subarray(0, length);
      if (length < MIN_LENT_BYTES) this.push(Buffer.from(bytes));
      else lend(this, bytes);
      return true;
    },
  };
}

/** Lets the socket's reader take `bytes` now, and leaves it a copy of whatever it does not. */
function lend(socket: Socket, bytes: Buffer): void {
  socket.push(bytes);
  socket.emit('readable');
  const left: Buffer | null = socket.readableLength > 0 ? socket.read() : null;
  if (left) socket.unshift(Buffer.from(left));
}
