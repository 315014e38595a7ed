import { KIB, MIB, quote, RdcdsError } from '@rdcds/protocol';

/** From here on, glibc maps each allocation afresh, until it has seen a larger one freed. */
const MAPPED_BYTES = 128 * KIB;
/** Just under the most that it will learn from. */
const LESSON_BYTES = 32 * MIB - 64 * KIB;

let isAllocatorTaught = false;

/** Where a read's bytes go. New memory is taken only when it is first asked for, so that little waits unused. */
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
    if (bytes >= MAPPED_BYTES) teachAllocator();
    return new Uint8Array(Buffer.allocUnsafeSlow(bytes).buffer);
  } catch {
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `${bytes} bytes of ${quote(key)} do not fit in one buffer. Use getStream, or a range.`,
    );
  }
}

/**
 * glibc returns free memory to the kernel once there is twice the largest block that it has unmapped, and
 * faulting it in again takes longer than the rest of a read. This block is never touched, so it costs nothing.
 */
function teachAllocator(): void {
  if (!isAllocatorTaught) Buffer.allocUnsafeSlow(LESSON_BYTES);
  isAllocatorTaught = true;
}
