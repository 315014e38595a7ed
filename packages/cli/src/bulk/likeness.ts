// What an object records of its file, and whether the two are still alike. Times and modes are kept as rclone
// keeps them in S3, and the MD5 as the gateway keeps an ETag, so each of the three reads what the others wrote.
import { createHash } from 'node:crypto';
import { type BigIntStats, createReadStream } from 'node:fs';
import type { Attributes, Stat } from '@rdcds/client';
import { MIB } from '@rdcds/protocol';
import { systemFailure } from '../files/file-error.js';

/** Seconds since 1970, with up to nine decimals. */
const MTIME = 'x-amz-meta-mtime';
/** In octal, with the bits of the file's type. */
const MODE = 'x-amz-meta-mode';
/** In base64. rclone adds it to an upload in parts, whose ETag is no MD5. */
const RCLONE_MD5 = 'x-amz-meta-md5chksum';

const NS_PER_SECOND = 1_000_000_000n;
/** Node sets a time only to the microsecond. */
const TOLERANCE_NS = 2000n;
/** Setuid and its like are never restored: whoever may write a key would choose what runs as the puller. */
const PERMISSIONS = 0o777;

export function attributesOf({ mtimeNs, mode }: Pick<BigIntStats, 'mtimeNs' | 'mode'>): Attributes {
  return { [MTIME]: showSeconds(mtimeNs), [MODE]: mode.toString(8) };
}

export function showSeconds(timeNs: bigint): string {
  const magnitude = timeNs < 0n ? -timeNs : timeNs;
  const decimals = `.${String(magnitude % NS_PER_SECOND).padStart(9, '0')}`.replace(/\.?0*$/, '');
  return `${timeNs < 0n ? '-' : ''}${magnitude / NS_PER_SECOND}${decimals}`;
}

/** That of its file, or else that of its last change. */
export function timeNsOf(object: Stat): bigint {
  return recordedTimeNs(object) ?? BigInt(Date.parse(object.modified)) * 1_000_000n;
}

export function permissionsOf({ attributes }: Stat): number | undefined {
  const mode = attributes[MODE] ?? '';
  return /^[0-7]{1,7}$/.test(mode) ? Number.parseInt(mode, 8) & PERMISSIONS : undefined;
}

export function permissionsOfFile({ mode }: BigIntStats): number {
  return Number(mode) & PERMISSIONS;
}

export function md5Of({ attributes, computed: { etag } }: Stat): string | undefined {
  if (etag === undefined || /^[\da-f]{32}$/.test(etag)) return etag;
  const md5 = Buffer.from(attributes[RCLONE_MD5] ?? '', 'base64');
  return md5.length === 16 ? md5.toString('hex') : undefined;
}

/** A `write` leaves the attributes as they were and drops the ETag, so without one the time proves nothing. */
export function mayHaveOutgrownItsTime(object: Stat): boolean {
  return object.computed.etag === undefined && recordedTimeNs(object) !== undefined;
}

export interface Comparison {
  /** Read the file even if its time is the object's. */
  checksum: boolean;
  signal: AbortSignal;
}

/** `relabelled` means the same bytes, with another time or mode. */
export async function compare(
  path: string,
  stats: BigIntStats,
  object: Stat,
  { checksum, signal }: Comparison,
): Promise<'same' | 'relabelled' | 'different'> {
  if (object.type !== 'bytes' || object.problem || object.size !== Number(stats.size)) return 'different';
  const gapNs = stats.mtimeNs - timeNsOf(object);
  const isSameTime = -TOLERANCE_NS < gapNs && gapNs < TOLERANCE_NS;
  if (checksum || !isSameTime) {
    const md5 = md5Of(object);
    if (md5 === undefined || md5 !== (await md5OfFile(path, signal))) return 'different';
  }
  const permissions = process.platform === 'win32' ? undefined : permissionsOf(object);
  const isSameMode = permissions === undefined || permissions === permissionsOfFile(stats);
  return isSameTime && isSameMode ? 'same' : 'relabelled';
}

export async function md5OfFile(path: string, signal: AbortSignal): Promise<string> {
  const hash = createHash('md5');
  try {
    for await (const chunk of createReadStream(path, { signal, highWaterMark: MIB / 4 })) hash.update(chunk);
  } catch (error) {
    // A pull would take it for a failure to write.
    throw systemFailure('read', 'it', error);
  }
  return hash.digest('hex');
}

/** Any client can write any attribute, so one that is not well formed counts as absent. */
function recordedTimeNs({ attributes }: Stat): bigint | undefined {
  const [, sign, seconds, decimals = ''] = /^(-?)(\d{1,11})(?:\.(\d*))?$/.exec(attributes[MTIME] ?? '') ?? [];
  return seconds === undefined
    ? undefined
    : BigInt(`${sign}${seconds}${decimals.padEnd(9, '0').slice(0, 9)}`);
}
