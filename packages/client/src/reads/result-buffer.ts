import { quote, RdcdsError } from '@rdcds/protocol';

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
    return new Uint8Array(Buffer.allocUnsafeSlow(bytes).buffer);
  } catch {
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `${bytes} bytes of ${quote(key)} do not fit in one buffer. Use getStream, or a range.`,
    );
  }
}
