// S3's storage classes. STANDARD_IA is a compact object: every client knows that name, and none takes it for an
// archive that must be restored first. The class is also kept as an attribute, since an upload has no bytes to
// show it, and an object too small to gain is stored plainly.
import type { Attributes, Stat, Upload } from '@rdcds/client';
import { quote } from '@rdcds/protocol';
import { S3Error } from '../wire/errors.js';
import type { Fields } from '../wire/request.js';

export const CLASS_HEADER = 'x-amz-storage-class';
const PLAIN = 'STANDARD';
const COMPACT = 'STANDARD_IA';

export function checkClass(name: string): void {
  if (name === PLAIN || name === COMPACT) return;
  throw new S3Error(
    'InvalidStorageClass',
    `The storage classes are ${PLAIN} and ${COMPACT}, and not ${quote(name)}.`,
  );
}

/**
 * Whether a request chooses a compact object, or undefined if it does not choose. Clients such as s3cmd send
 * STANDARD unasked, so that does not overrule a config that is compact.
 */
export function choosesCompact(headers: Fields, isCompactByDefault: boolean): boolean | undefined {
  const name = headers.get(CLASS_HEADER);
  if (name === COMPACT) return true;
  return name === PLAIN && !isCompactByDefault ? false : undefined;
}

export function hasCompactClass(source: Stat | Upload): boolean {
  return ('compact' in source && source.compact) || source.attributes[CLASS_HEADER] === COMPACT;
}

export function classOf(source: Stat | Upload): string {
  return hasCompactClass(source) ? COMPACT : PLAIN;
}

/** S3 sends no class header for STANDARD. */
export function classHeader(stat: Stat): Record<string, string> {
  return hasCompactClass(stat) ? { [CLASS_HEADER]: COMPACT } : {};
}

export function withClass({ [CLASS_HEADER]: _, ...others }: Attributes, isCompact: boolean): Attributes {
  return isCompact ? { ...others, [CLASS_HEADER]: COMPACT } : others;
}
