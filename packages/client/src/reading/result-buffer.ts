import { quote, RdcdsError } from '@rdcds/protocol';

/** Returns a function that gives the memory for a read's bytes: the caller's `into`, or new memory at its first call. */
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

/** The caller keeps this memory, so it cannot come from a pool. */
function allocate(key: string, bytes: number): Uint8Array {
  try {
    return new Uint8Array(Buffer.allocUnsafeSlow(bytes).buffer);
  } catch {
    throw new RdcdsError('INVALID_ARGUMENT', `${bytes} bytes of ${quote(key)} do not fit in one buffer.`, {
      details: { key },
      advice: 'useStream',
    });
  }
}
