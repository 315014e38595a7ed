// Fetches one object into its file, by way of a draft.
import { releaseChunk } from '@rdcds/platform';
import { MIB, RdcdsError } from '@rdcds/protocol';
import type { Stat } from '../api/results.js';
import type { Store } from '../api/store.js';
import { md5Of } from '../attributes/file-metadata.js';
import { md5OfFile } from './comparison.js';
import { Draft, type TimeAndMode } from './draft.js';
import { permissionsOf, timeNsOf } from './file-attributes.js';
import { MAX_WHOLE_BYTES } from './parts.js';
import type { Advance, Run } from './run.js';

const MAX_TRIES = 3;

/** What all the downloads of one pull share. */
export interface Receiver {
  store: Store;
  run: Run;
  verify: number | undefined;
  /** A draft is resumed only under the same cluster and verify level, so unchecked bytes never pass for checked ones. */
  resumeScope: unknown;
}

/** `oldPermissions` are those of the file that is replaced. They stay unless the object records others. */
export async function download(
  receiver: Receiver,
  listed: Stat,
  target: string,
  oldPermissions: number | undefined,
  advance: Advance,
): Promise<void> {
  let expected = listed;
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const { key, stamp, size } = expected;
    const contentId = size > MAX_WHOLE_BYTES ? JSON.stringify([receiver.resumeScope, key, stamp]) : undefined;
    const draft = await Draft.open(target, timeAndModeFor(expected, oldPermissions), contentId);
    try {
      const { object, isWhole } = await fill(receiver, draft, expected, advance);
      if (isWhole) {
        receiver.run.warnOfLostAttributes(object);
        return await draft.commit(target, timeAndModeFor(object, oldPermissions));
      }
      await draft.discard();
      expected = object;
    } catch (error) {
      await draft.keepIfResumable();
      throw error;
    }
  }
  throw new RdcdsError('CONFLICT', 'It kept changing while it was read.');
}

/** `isWhole` is false if the object has other bytes than expected, or if those that an earlier run left are wrong. */
async function fill(
  { store, run, verify }: Receiver,
  draft: Draft,
  expected: Stat,
  advance: Advance,
): Promise<{ object: Stat; isWhole: boolean }> {
  const { key, size } = expected;
  const { signal } = run;
  // `get` costs less than a stream, but gives no attributes. So it will do only if it finds the expected version.
  if (size <= MIB) {
    const { data, version, cost } = await store.get(key, { length: MIB, verify, signal });
    run.addResult({ cost });
    if (version === expected.version) {
      await draft.append(data);
      advance(data.length);
      return { object: expected, isWhole: true };
    }
  }
  const resumedBytes = Math.min(draft.sizeBytes, size);
  const read = await store.getStream(key, { offset: resumedBytes, verify, signal });
  // Without a listener, an error that comes before the first read would end the process. That read throws it.
  read.stream.on('error', () => {});
  try {
    const object = await read.stat();
    if (object.stamp !== expected.stamp) return { object, isWhole: false };
    advance(resumedBytes, resumedBytes);
    for await (const chunk of read.stream as AsyncIterable<Uint8Array>) {
      await draft.append(chunk);
      advance(draft.sizeBytes, resumedBytes);
      releaseChunk(chunk);
    }
    // A power cut may have left wrong bytes in the part that was resumed.
    const md5 = resumedBytes > 0 ? md5Of(object) : undefined;
    const isWhole =
      draft.sizeBytes === object.size && (!md5 || md5 === (await md5OfFile(draft.path, signal)));
    return { object, isWhole };
  } finally {
    run.addResult({ cost: read.cost });
    read.stream.destroy();
  }
}

export function timeAndModeFor(object: Stat, oldPermissions?: number): TimeAndMode {
  // Attributes that are lost may have said that the file is private.
  const otherwise = oldPermissions ?? (object.problem ? 0o600 : undefined);
  return { timeNs: timeNsOf(object), permissions: permissionsOf(object) ?? otherwise };
}
