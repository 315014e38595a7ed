// Sync tools record a file's time and hash among its object's attributes, and later skip a file that matches them.
// A `write` or `append` keeps the attributes, so the time and hash would then describe bytes that are gone. This file
// decides whether they are still current, for `copy`, `push`, `pull` and the gateway.
import type { Attributes } from '../api/options.js';
import type { Stat } from '../api/results.js';
import { md5InEtag } from './etag.js';

/** Seconds since 1970, with up to nine decimals, as rclone and `push` write it. */
export const MTIME = 'x-amz-meta-mtime';
/** An MD5 in base64. rclone adds it to an upload in parts, whose ETag is no MD5. */
const RCLONE_MD5 = 'x-amz-meta-md5chksum';
/** s3cmd and mc pack several fields into one value, such as `md5:…/mode:33188/mtime:17`. */
const PACKED = ['x-amz-meta-s3cmd-attrs', 'x-amz-meta-mc-attrs'];
const PACKED_TIME_OR_HASH = /^(md5|[acm]time):/;
/** This attribute holds the `stamp` of the bytes that the time and hash describe, if no computed one proves them. */
const RECORDED_STAMP = 'rdcds-facts-stamp';

/** An object's attributes, less any time or hash that may describe earlier bytes. */
export function currentAttributes(stat: Stat): Attributes {
  const { [RECORDED_STAMP]: stamp, ...attributes } = stat.attributes;
  const isCurrent = stamp === String(stat.stamp) || hasOriginalBytes(stat);
  return isCurrent ? attributes : withoutTimesAndHashes(attributes);
}

/** Prepares attributes for `setAttributes`, so that their times and hashes count until the object's bytes change. */
export function markedAsCurrent(stat: Stat, attributes: Attributes): Attributes {
  const hasRecord = [MTIME, RCLONE_MD5, ...PACKED].some((name) => name in attributes);
  if (!hasRecord || hasOriginalBytes({ ...stat, attributes })) return attributes;
  return { ...attributes, [RECORDED_STAMP]: String(stat.stamp) };
}

/** The MD5 of the object's bytes in hexadecimal, if it is known. */
export function md5Of(stat: Stat): string | undefined {
  return md5InEtag(stat) ?? rcloneMd5Of(currentAttributes(stat));
}

/** The store drops the computed attributes when the bytes change, so any that are left prove the bytes unchanged. */
function hasOriginalBytes(stat: Stat): boolean {
  if (Object.keys(stat.computed).length === 0) return false;
  // Copies that release 0.2.0 made of a changed object have a new ETag beside the outdated record.
  const [actual, recorded] = [md5InEtag(stat), rcloneMd5Of(stat.attributes)];
  return actual === undefined || recorded === undefined || actual === recorded;
}

/** Modes and owners are kept, or a private file would be restored as one that others can read. */
function withoutTimesAndHashes({
  [MTIME]: _time,
  [RCLONE_MD5]: _md5,
  ...attributes
}: Attributes): Attributes {
  for (const name of PACKED) {
    const kept = (attributes[name] ?? '')
      .split('/')
      .filter((field) => field && !PACKED_TIME_OR_HASH.test(field));
    if (kept.length > 0) attributes[name] = kept.join('/');
    else delete attributes[name];
  }
  return attributes;
}

function rcloneMd5Of(attributes: Attributes): string | undefined {
  const md5 = Buffer.from(attributes[RCLONE_MD5] ?? '', 'base64');
  return md5.length === 16 ? md5.toString('hex') : undefined;
}
