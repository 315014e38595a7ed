// A request's body, whichever way the client framed and signed it. It streams, so it is known to be right only at
// its end: one that is cut short, or is not what was signed, fails instead of ending. Nothing may be committed
// before that.
import { createHash } from 'node:crypto';
import { MAX_OBJECT_BYTES } from '@rdcds/protocol';
import type { SignatureChain } from '../auth/signatures.js';
import { S3Error } from '../wire/errors.js';
import { countOf, type Fields } from '../wire/request.js';
import { unframe } from './chunks.js';

export interface Body {
  /** It can be read once, and a chunk lasts only until the next is asked for. */
  chunks: AsyncIterable<Uint8Array>;
  /** Filled when the chunks have ended. */
  trailers: Fields;
}

const CHUNKED_FORMS = new Map([
  ['STREAMING-UNSIGNED-PAYLOAD-TRAILER', { isSigned: false, hasTrailers: true }],
  ['STREAMING-AWS4-HMAC-SHA256-PAYLOAD', { isSigned: true, hasTrailers: false }],
  ['STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER', { isSigned: true, hasTrailers: true }],
]);

export function openBody(
  received: AsyncIterable<Buffer>,
  headers: Fields,
  chain: SignatureChain | undefined,
): Body {
  // Node decodes only the chunked coding, so any other would be stored as if it were the object.
  if (!/^(chunked|identity)$/i.test(headers.get('transfer-encoding') ?? 'identity'))
    throw new S3Error('InvalidArgument', 'The only Transfer-Encoding is chunked.');
  const form = headers.get('x-amz-content-sha256') ?? 'UNSIGNED-PAYLOAD';
  const decodedBytes = countOf(headers, 'x-amz-decoded-content-length');
  if (declaredBytes(headers) > MAX_OBJECT_BYTES) {
    throw new S3Error('EntityTooLarge', 'An object has at most 1 TiB.');
  }
  const trailers = new Map<string, string>();
  const chunked = CHUNKED_FORMS.get(form);
  if (chunked) {
    if (chunked.isSigned && !chain) {
      throw new S3Error('InvalidRequest', 'Signed chunks need a signature in the Authorization header.');
    }
    const chunks = unframe(received, {
      chain: chunked.isSigned ? chain : undefined,
      trailers: chunked.hasTrailers ? trailers : undefined,
    });
    return { chunks: decodedBytes === undefined ? chunks : withLength(chunks, decodedBytes), trailers };
  }
  if (form === 'UNSIGNED-PAYLOAD') return { chunks: withLength(received, decodedBytes), trailers };
  if (/^[\da-f]{64}$/i.test(form)) {
    return { chunks: withHash(withLength(received, decodedBytes), form.toLowerCase()), trailers };
  }
  throw new S3Error(
    'InvalidArgument',
    'x-amz-content-sha256 is neither a SHA-256 nor a known form of payload.',
  );
}

/** The size that the headers give the body, without its framing. 0 if they give none. */
export function declaredBytes(headers: Fields): number {
  return countOf(headers, 'x-amz-decoded-content-length') ?? Number(headers.get('content-length') ?? 0);
}

/** An upload with neither Content-Length nor Transfer-Encoding is more likely a mistake than an empty object. */
export function requireLength(headers: Fields): void {
  if (headers.has('content-length') || headers.has('transfer-encoding')) return;
  throw new S3Error('MissingContentLength', 'An upload needs a Content-Length.');
}

/** Fails as soon as there are too many bytes, or at the end if there are too few. */
export async function* withSize<T extends Uint8Array>(
  chunks: AsyncIterable<T>,
  { minBytes = 0, maxBytes }: { minBytes?: number; maxBytes: number },
  failure: (isTooLarge: boolean) => S3Error,
): AsyncGenerator<T> {
  let bytes = 0;
  for await (const chunk of chunks) {
    bytes += chunk.length;
    if (bytes > maxBytes) throw failure(true);
    yield chunk;
  }
  if (bytes < minBytes) throw failure(false);
}

function withLength(chunks: AsyncIterable<Buffer>, bytes: number | undefined): AsyncIterable<Buffer> {
  if (bytes === undefined) return chunks;
  const message = `The body does not have the ${bytes} bytes of its x-amz-decoded-content-length.`;
  return withSize(chunks, { minBytes: bytes, maxBytes: bytes }, () => new S3Error('IncompleteBody', message));
}

async function* withHash(chunks: AsyncIterable<Buffer>, expected: string): AsyncGenerator<Buffer> {
  const hash = createHash('sha256');
  for await (const chunk of chunks) {
    hash.update(chunk);
    yield chunk;
  }
  if (hash.digest('hex') !== expected) {
    throw new S3Error('XAmzContentSHA256Mismatch', 'The body does not have the SHA-256 that was signed.');
  }
}
