// A bucket's settings and use in words, for the command and the console. It runs in a browser too.
import { type BucketSettings, type ExpiryRule, quote } from '@rdcds/protocol';
import type { Usage } from './usage.js';

/** `rdcds bucket --keep-versions` owns the rule of this id, and leaves every other rule as it is. */
export const KEEP_VERSIONS_RULE = 'rdcds-keep-versions';

const UNITS_MS = { d: 86_400_000, h: 3_600_000, m: 60_000 };

type Fact = [name: string, value: string];

/** A terminal and a page write numbers differently. */
interface Numbers {
  showBytes(bytes: number): string;
  counted(count: number, noun: string): string;
}

/** A span as it could be typed. */
export function showDuration(spanMs: number): string {
  const [unit, unitMs] = Object.entries(UNITS_MS).find(([, ms]) => spanMs % ms === 0) ?? ['s', 1000];
  return `${spanMs / unitMs}${unit}`;
}

export function describeSettings(
  { versioning, lock, rules = [], quotaBytes }: BucketSettings,
  numbers: Numbers,
): Fact[] {
  const { mode, forMs = 0 } = lock ?? {};
  const otherwise = lock ? 'only where a client asks for one' : 'off';
  const expiries = rules.length > 0 ? rules.map((rule) => describeRule(rule, numbers)) : ['none'];
  return [
    ['Versioning', versioning ?? 'off'],
    ['Lock', mode ? `${mode}, for ${showDuration(forMs)} from each new version` : otherwise],
    ...expiries.map((expiry): Fact => ['Expiry', expiry]),
    ['Quota', quotaBytes === undefined ? 'none' : numbers.showBytes(quotaBytes)],
  ];
}

function describeRule(rule: ExpiryRule, { showBytes }: Numbers): string {
  const { id, disabled, prefix, largerThan, smallerThan, tags = [] } = rule;
  const { expireAfterMs, expireAt, keepVersionsMs, keepNewer, removeMarkers, abortUploadsAfterMs } = rule;
  const actions = [
    expireAfterMs && `objects after ${showDuration(expireAfterMs)}`,
    expireAt !== undefined && `objects from ${new Date(expireAt).toISOString()}`,
    keepVersionsMs &&
      `versions ${showDuration(keepVersionsMs)} after they are replaced${keepNewer ? ` (but not the newest ${keepNewer})` : ''}`,
    removeMarkers && 'delete markers that hide nothing',
    abortUploadsAfterMs && `unfinished uploads after ${showDuration(abortUploadsAfterMs)}`,
  ];
  const scope = [
    id && id !== KEEP_VERSIONS_RULE && `rule ${quote(id)}`,
    disabled && 'disabled',
    prefix && `under ${quote(prefix)}`,
    largerThan !== undefined && `over ${showBytes(largerThan)}`,
    smallerThan !== undefined && `below ${showBytes(smallerThan)}`,
    ...tags.map(([name, value]) => `tagged ${quote(name)}: ${quote(value)}`),
  ];
  return [actions, scope]
    .map((phrases) => phrases.filter(Boolean).join(', '))
    .filter(Boolean)
    .join('; ');
}

export function describeUsage(
  { objects, bytes, versions, storedBytes, uploads }: Usage,
  { showBytes, counted }: Numbers,
): Fact[] {
  const earlier = versions && `${counted(versions.count, 'earlier version')} (${showBytes(versions.bytes)})`;
  const unfinished = `${counted(uploads.count, 'unfinished upload')} (${showBytes(uploads.bytes)})`;
  const amounts = [
    `${counted(objects, 'object')} (${showBytes(bytes)})`,
    earlier,
    uploads.count && unfinished,
  ];
  return [
    ['Holds', amounts.filter(Boolean).join(', ')],
    ['On nodes', showBytes(storedBytes)],
  ];
}
