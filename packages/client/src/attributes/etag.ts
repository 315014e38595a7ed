// The one rule for ETags. Whoever stores an object records the MD5 of its bytes in `computed.etag`, and that is its
// ETag. Where no writer has hashed all the bytes in order, the ETag is a substitute with a hyphen in it, which is how
// S3 clients tell that it is no MD5.
import { createHash } from 'node:crypto';
import type { Attributes, PutOptions } from '../api/options.js';
import type { Change, Part, Stat } from '../api/results.js';
import type { Store } from '../api/store.js';
import { md5InEtag } from '../reading/md5-check.js';

export { md5InEtag };

/** The ETag of an object or a part, without quotes. It changes whenever the bytes do. */
export function etagOf(source: Stat | Part): string {
  const { etag = '' } = source.computed;
  if (/^[\da-f]{32}(-\d+)?$/.test(etag)) return etag;
  return `stamp-${'stamp' in source ? source.stamp : source.version}`;
}

/** S3's substitute for an object that was uploaded in parts: the MD5 of the parts' MD5s, and their number. */
export function multipartEtag(partEtags: readonly string[]): string {
  const hash = createHash('md5');
  for (const etag of partEtags)
    hash.update(md5InEtag({ computed: { etag } }) ? Buffer.from(etag, 'hex') : etag);
  return `${hash.digest('hex')}-${partEtags.length}`;
}

/** A put that records the MD5 of its bytes. `put` itself does not, since hashing would slow every caller down. */
export function putWithEtag(
  store: Store,
  key: string,
  data: Uint8Array | AsyncIterable<Uint8Array>,
  options: PutOptions,
): Promise<Change> {
  const md5 = createHash('md5');
  async function* hashing(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      md5.update(chunk);
      yield chunk;
    }
  }
  if (data instanceof Uint8Array) md5.update(data);
  const computed = (): Attributes => ({ etag: md5.digest('hex') });
  return store.put(key, data instanceof Uint8Array ? data : hashing(data), { computed, ...options });
}
