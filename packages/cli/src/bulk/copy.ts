// Shares have one owner, so a copy is read and coded anew on this side.
import type { Change, ChangeOptions, ErrorCode, RenameOptions, Store } from '@rdcds/client';
import { releaseChunk } from '@rdcds/platform';
import { GroupsApart, quote, RdcdsError } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { sumOfCosts } from './run.js';

/** The gateway's note that an object is meant to be compact. */
const S3_CLASS = 'x-amz-storage-class';

export interface CopyOptions extends ChangeOptions {
  /** Left out, the copy is compact if its source is, or by the config. */
  compact?: boolean | undefined;
}

/** Copies one version, with its attributes. The cost is that of the read and the put together. */
export async function copyObject(
  store: Store,
  from: string,
  to: string,
  options: CopyOptions,
  advance: (bytes: number, totalBytes: number) => void,
): Promise<Change> {
  const source = await store.getStream(from, { signal: options.signal });
  // The loop that reads it throws the error.
  source.stream.on('error', () => {});
  async function* chunks(): AsyncGenerator<Uint8Array> {
    for await (const chunk of source.stream as AsyncIterable<Uint8Array>) {
      yield chunk;
      advance(chunk.length, source.size);
      releaseChunk(chunk);
    }
  }
  try {
    const { attributes, computed, compact } = await source.stat();
    if (options.compact === false) delete attributes[S3_CLASS];
    const labels = { attributes, computed, compact: options.compact ?? (compact || undefined) };
    const change = await store.put(to, chunks(), { ...options, ...labels });
    return { ...change, cost: sumOfCosts(change.cost, source.cost) };
  } finally {
    source.stream.destroy();
  }
}

/** A rename, or between two groups a copy and then a delete, which are two changes. */
export async function moveObject(
  store: Store,
  from: string,
  to: string,
  options: RenameOptions,
): Promise<Change> {
  const renamed = await store.rename(from, to, options).catch((error: unknown) => {
    // An id could make only one of the two changes happen once.
    if (!(error instanceof GroupsApart) || options.id !== undefined) throw error;
  });
  if (renamed) return renamed;
  const { type, version, compact, secrecy } = await store.stat(from);
  const apart = `${quote(from)} and ${quote(to)} are in different groups`;
  if (type === 'vector') throw wrongCall(`${apart}, and a vector can be renamed only within its own.`);
  const { ifSourceVersion = version, ...conditions } = options;
  if (ifSourceVersion !== version)
    throw new RdcdsError(
      'CONFLICT',
      `${quote(from)} is at version ${version}, but was expected at version ${ifSourceVersion}.`,
    );
  const change = await copyObject(
    store,
    from,
    to,
    { ...conditions, compact, secrecy },
    () => undefined,
  ).catch(
    prefacing(
      `${apart}, so it is copied at its secrecy of ${secrecy}, which only \`cp\` and \`rm\` can lower.`,
      ['INVALID_ARGUMENT', 'UNAVAILABLE'],
    ),
  );
  await store
    .delete(from, { ifVersion: version, signal: options.signal })
    .catch(prefacing(`${quote(to)} is written, but ${quote(from)} was not deleted.`));
  return change;
}

/** With `codes`, other errors stay as they are. */
function prefacing(sentence: string, codes?: readonly ErrorCode[]): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof RdcdsError) || (codes && !codes.includes(error.code))) throw error;
    throw new RdcdsError(error.code, `${sentence} ${error.message}`);
  };
}
