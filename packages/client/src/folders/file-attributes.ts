// What an object's attributes record of its file: the time, the mode and the content type. The names and formats are
// those that rclone uses in S3, so each tool reads what the other wrote.
import type { BigIntStats } from 'node:fs';
import mime from 'mime';
import type { Attributes } from '../api/options.js';
import type { Stat } from '../api/results.js';
import { currentAttributes, MTIME } from '../attributes/file-metadata.js';

/** The mode in octal, with the bits of the file's type. */
const MODE = 'x-amz-meta-mode';
const TYPE = 'content-type';
/** S3 clients send one of these when they know no type. */
const NO_TYPE = /^(application|binary)\/octet-stream$/;
/** The attributes that a file holds, or that a push works out again. */
const RESTORED = /^x-amz-(meta-(mtime|mode|md5chksum)|storage-class)$/;
/** The setuid, setgid and sticky bits are never restored, or any writer could run a program as the user who pulls. */
export const PERMISSIONS = 0o777;
const NS_PER_SECOND = 1_000_000_000n;

export function timeAndModeOf({ mtimeNs, mode }: Pick<BigIntStats, 'mtimeNs' | 'mode'>): Attributes {
  return { [MTIME]: showSeconds(mtimeNs), [MODE]: mode.toString(8) };
}

export function attributesOfFile(path: string, stats: BigIntStats): Attributes {
  const type = mime.getType(path);
  return { ...(type && { [TYPE]: type }), ...timeAndModeOf(stats) };
}

/** The names of the object's attributes that would be lost if it were pulled to `path` and pushed again. */
export function attributesBeyondFile(path: string, object: Stat): string[] {
  const isImplied = (type: string): boolean => NO_TYPE.test(type) || type === mime.getType(path);
  return Object.entries(currentAttributes(object))
    .filter(([name, value]) => (name === TYPE ? !isImplied(value) : !RESTORED.test(name)))
    .map(([name]) => name);
}

export function showSeconds(timeNs: bigint): string {
  const magnitude = timeNs < 0n ? -timeNs : timeNs;
  const decimals = `.${String(magnitude % NS_PER_SECOND).padStart(9, '0')}`.replace(/\.?0*$/, '');
  return `${timeNs < 0n ? '-' : ''}${magnitude / NS_PER_SECOND}${decimals}`;
}

/** The recorded time of the object's file, if that is current and well formed, or else the time of its last change. */
export function timeNsOf(object: Stat): bigint {
  const recorded = currentAttributes(object)[MTIME] ?? '';
  const [, seconds, decimals = ''] = /^(-?\d{1,11})(?:\.(\d*))?$/.exec(recorded) ?? [];
  if (seconds === undefined) return BigInt(Date.parse(object.modified)) * 1_000_000n;
  return BigInt(seconds + decimals.padEnd(9, '0').slice(0, 9));
}

export function permissionsOf({ attributes }: Stat): number | undefined {
  const mode = attributes[MODE] ?? '';
  return /^[0-7]{1,7}$/.test(mode) ? Number.parseInt(mode, 8) & PERMISSIONS : undefined;
}
