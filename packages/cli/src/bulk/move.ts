import type { Change, RenameOptions, Store } from '@rdcds/client';
import { hasCode, quote, RdcdsError } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';
import { warnOfLostAttributes } from '../terminal/output.js';

/** Renames an object. Between two groups it copies the object and then deletes it, which are two changes. */
export async function moveObject(
  store: Store,
  from: string,
  to: string,
  options: RenameOptions,
): Promise<Change> {
  try {
    return await store.rename(from, to, options);
  } catch (error) {
    // An id could make only one of the two changes safe to repeat.
    if (!(error instanceof RdcdsError && error.advice === 'copyInstead') || options.id !== undefined)
      throw error;
  }
  const { type, version, compact, secrecy } = await store.stat(from);
  const apart = `${quote(from)} and ${quote(to)} are in different groups`;
  if (type === 'vector') throw wrongCall(`${apart}, and a vector can be renamed only within its own.`);
  const { ifSourceVersion = version } = options;
  const change = await store
    .copy(from, to, { ...options, ifSourceVersion, compact, secrecy, onSource: warnOfLostAttributes })
    .catch((error: unknown) => {
      const context = `${apart}, so it is copied at its secrecy of ${secrecy}, which only \`cp\` and \`rm\` can lower`;
      throw hasCode(error, 'INVALID_ARGUMENT', 'UNAVAILABLE') ? error.within(context) : error;
    });
  await store.delete(from, { ifVersion: ifSourceVersion, signal: options.signal }).catch((error: unknown) => {
    const context = `${quote(to)} is written, but ${quote(from)} was not deleted`;
    throw error instanceof RdcdsError ? error.within(context) : error;
  });
  return change;
}
