import { KIB, MIB, quote, RdcdsError } from '@rdcds/protocol';

/** glibc gets blocks of this size and more straight from the kernel, until it has seen a larger one freed. */
const MAPPED_BYTES = 128 * KIB;
/** Freeing a block raises that threshold to the block's size, but only if that is under 32 MiB. */
const RAISED_BYTES = 32 * MIB - 64 * KIB;

let isThresholdRaised = false;

/**
 * Where a read's bytes go. New memory is taken only when it is first asked for, so that little waits unused.
 */
export function resultBuffer(key: string, bytes: number, into: Uint8Array | undefined): () => Uint8Array {
  if (into && into.length < bytes) {
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `${bytes} bytes of ${quote(key)} do not fit in the ${into.length} of \`into\`. Pass a larger buffer, or a range.`,
    );
  }
  let data = into && (into.length === 0 ? into : into.subarray(0, bytes));
  return () => {
    data ??= allocate(key, bytes);
    if (data.length === bytes) return data;
    throw new RdcdsError('INVALID_ARGUMENT', 'The buffer `into` was detached or shrunk during the read.');
  };
}

/** It becomes the caller's, and so cannot come from the pool. */
function allocate(key: string, bytes: number): Uint8Array {
  try {
    if (bytes >= MAPPED_BYTES) raiseThreshold();
    return new Uint8Array(Buffer.allocUnsafeSlow(bytes).buffer);
  } catch {
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `${bytes} bytes of ${quote(key)} do not fit in one buffer. Use getStream, or a range.`,
    );
  }
}

/**
 * Memory that is new from the kernel takes longer to fault in than the rest of a read. Once one large block
 * has been freed, glibc keeps and reuses smaller ones. This block is never touched, so it costs nothing.
 */
function raiseThreshold(): void {
  if (!isThresholdRaised) Buffer.allocUnsafeSlow(RAISED_BYTES);
  isThresholdRaised = true;
}
