import { createHash } from 'node:crypto';
import { type BigIntStats, createReadStream } from 'node:fs';
import { systemFailure } from '@rdcds/platform/files';
import { MIB } from '@rdcds/protocol';
import type { Stat } from '../api/results.js';
import { md5Of } from '../attributes/file-metadata.js';
import { PERMISSIONS, permissionsOf, timeNsOf } from './file-attributes.js';

/** Node sets a file's time only to the microsecond. */
const TOLERANCE_NS = 2000n;

/** Tells how a file differs from an object. It reads the file only if their times differ, or with `checksum`. */
export async function differenceOf(
  path: string,
  stats: BigIntStats,
  object: Stat,
  { checksum, signal }: { checksum: boolean | undefined; signal: AbortSignal },
): Promise<'none' | 'time or mode' | 'bytes'> {
  if (object.type !== 'bytes' || object.problem || object.size !== Number(stats.size)) return 'bytes';
  const gapNs = stats.mtimeNs - timeNsOf(object);
  const isSameTime = -TOLERANCE_NS < gapNs && gapNs < TOLERANCE_NS;
  if (checksum || !isSameTime) {
    const md5 = md5Of(object);
    if (md5 === undefined || md5 !== (await md5OfFile(path, signal))) return 'bytes';
  }
  const permissions = process.platform === 'win32' ? undefined : permissionsOf(object);
  const isSameMode = permissions === undefined || permissions === (Number(stats.mode) & PERMISSIONS);
  return isSameTime && isSameMode ? 'none' : 'time or mode';
}

export async function md5OfFile(path: string, signal: AbortSignal): Promise<string> {
  const hash = createHash('md5');
  try {
    for await (const chunk of createReadStream(path, { signal, highWaterMark: MIB / 4 })) hash.update(chunk);
  } catch (error) {
    // The error is worded here, since a pull would otherwise report it as a failure to write.
    throw systemFailure('read', 'it', error);
  }
  return hash.digest('hex');
}
