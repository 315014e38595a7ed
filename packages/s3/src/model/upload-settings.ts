// The settings that an upload was created with. Any gateway may complete the upload, so they are stored among its
// attributes, under the names of their headers. They do not pass to the completed object.
import type { Attributes, Upload } from '@rdcds/client';
import { type Algorithm, algorithmNamed, type ChecksumType } from '../payload/checksums.js';
import { S3Error } from '../wire/errors.js';
import type { Fields } from '../wire/request.js';
import { writeConditionsIn } from './conditions.js';

export const ALGORITHM = 'x-amz-checksum-algorithm';
export const TYPE = 'x-amz-checksum-type';
/** A part that is copied from the upload's own key records the stamp of its source in this computed attribute. */
export const SOURCE_STAMP = 'own-stamp';

/** How the object's checksum is to be made. */
export interface ChecksumPlan {
  algorithm: Algorithm;
  type: ChecksumType;
}

export function settingsOf(plan: ChecksumPlan | undefined, conditions: Fields): Attributes {
  const settings = Object.fromEntries(conditions);
  return plan ? { [ALGORITHM]: plan.algorithm.name, [TYPE]: plan.type, ...settings } : settings;
}

export function parsePlan(name: string | undefined, type: string | undefined): ChecksumPlan | undefined {
  const algorithm = algorithmNamed(name);
  if (!algorithm) {
    if (type === undefined) return undefined;
    throw new S3Error('InvalidRequest', `${TYPE} needs ${ALGORITHM}.`);
  }
  const possible: ChecksumType[] = algorithm.name === 'CRC64NVME' ? [] : ['COMPOSITE'];
  if (algorithm.polynomial) possible.push('FULL_OBJECT');
  const chosen = possible.find((one) => type === undefined || one === type.toUpperCase());
  if (!chosen)
    throw new S3Error('InvalidRequest', `The type of a ${algorithm.name} must be ${possible.join(' or ')}.`);
  return { algorithm, type: chosen };
}

export function planOf({ attributes }: Upload): ChecksumPlan | undefined {
  return parsePlan(attributes[ALGORITHM], attributes[TYPE]);
}

/** The conditions that came when the upload was created. Some clients do not repeat them at the completion. */
export function conditionsOf({ attributes }: Upload): Fields {
  return writeConditionsIn(Object.entries(attributes));
}

export function objectAttributesOf(upload: Upload): Attributes {
  const settings = [ALGORITHM, TYPE, ...conditionsOf(upload).keys()];
  return Object.fromEntries(Object.entries(upload.attributes).filter(([name]) => !settings.includes(name)));
}
