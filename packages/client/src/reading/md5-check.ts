// A whole read that could not be checked against spare nodes is compared with the MD5 that was sealed with the object,
// if there is one. A node that alters a share cannot make the MD5 fit, since it sees neither that nor the bytes.
import { createHash, type Hash } from 'node:crypto';
import { type ObjectRecord, quote, RdcdsError } from '@rdcds/protocol';
import type { Attributes } from '../api/options.js';
import type { Stat } from '../api/results.js';
import type { Task } from '../calls/task.js';

/** Opens a record's attributes. */
export type StatOf = (record: ObjectRecord) => Promise<Stat>;

/** The MD5 of the object's bytes in hexadecimal, if its ETag is one. */
export function md5InEtag({ computed: { etag = '' } }: { computed: Attributes }): string | undefined {
  return /^[\da-f]{32}$/.test(etag) ? etag : undefined;
}

export class Md5Check {
  /** Undefined if the object has no MD5, or too few nodes are up to open its attributes. */
  static async of(record: ObjectRecord, statOf: StatOf): Promise<Md5Check | undefined> {
    if (!record.computed) return undefined;
    const stat = await statOf(record).catch((error: unknown) => {
      if (error instanceof RdcdsError && error.code === 'UNAVAILABLE') return undefined;
      throw error;
    });
    const md5 = stat && md5InEtag(stat);
    return md5 ? new Md5Check(record.key, md5) : undefined;
  }

  private readonly hash: Hash = createHash('md5');

  private constructor(
    private readonly key: string,
    private readonly expected: string,
  ) {}

  update(bytes: Uint8Array): this {
    // A hash takes less than 2 GiB at once.
    for (let at = 0; at < bytes.length; at += 2 ** 30) this.hash.update(bytes.subarray(at, at + 2 ** 30));
    return this;
  }

  finish(): void {
    if (this.hash.digest('hex') === this.expected) return;
    throw new RdcdsError(
      'CORRUPT',
      `The bytes of ${quote(this.key)} do not match its MD5, so some node has served a wrong share. ` +
        'Too few are up to tell which. Try again with every node up.',
    );
  }
}

/**
 * Checks a stream against its MD5, but only if a node is out at its start, so that it is unchecked or may become so.
 * Hashing every stream would cost more than decoding it. On a mismatch the last chunk is withheld, so that nobody takes
 * the stream for whole.
 */
export async function* withMd5Check(
  chunks: AsyncIterable<Buffer>,
  task: Task,
  record: ObjectRecord,
  statOf: StatOf,
): AsyncGenerator<Buffer> {
  let check: Md5Check | undefined;
  let bytes = 0;
  for await (const chunk of chunks) {
    if (bytes === 0 && (!task.isVerified || task.cost.dropouts.length > task.cost.slow.length))
      check = await Md5Check.of(record, statOf);
    bytes += chunk.length;
    check?.update(chunk);
    if (bytes === record.size && !task.isVerified) check?.finish();
    yield chunk;
  }
}
