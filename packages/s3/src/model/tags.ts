// The tags of an object or a bucket.

import type { Attributes } from '@rdcds/client';
import { parseTags, quote, TAGS_ATTRIBUTE } from '@rdcds/protocol';
import * as z from 'zod';
import { S3Error } from '../wire/errors.js';
import { renderXml } from '../wire/xml.js';

export type Tags = ReadonlyMap<string, string>;

export const MAX_OBJECT_TAGS = 10;
export const MAX_BUCKET_TAGS = 50;
const MAX_KEY_LENGTH = 128;
const MAX_VALUE_LENGTH = 256;

export const TAG = z.object({ Key: z.string(), Value: z.string() });
export const TAG_SET = z.object({ Tag: z.array(TAG) });
export const TAGGING = { root: 'Tagging', content: z.object({ TagSet: TAG_SET }) };

export function tagsOf(attributes: Attributes): Tags {
  return new Map(parseTags(attributes[TAGS_ATTRIBUTE]));
}

export function withTags({ [TAGS_ATTRIBUTE]: _, ...attributes }: Attributes, tags: Tags): Attributes {
  return tags.size === 0 ? attributes : { ...attributes, [TAGS_ATTRIBUTE]: encodeTags(tags) };
}

/** Escapes as little as possible, so that the longest tags in any script fit within the limit on attributes. */
function encodeTags(tags: Tags): string {
  const encode = (text: string): string => text.replace(/[%&=+]/g, encodeURIComponent);
  return Array.from(tags, ([key, value]) => `${encode(key)}=${encode(value)}`).join('&');
}

export function parseTagHeader(header: string | undefined): Tags {
  return checkedTags(parseTags(header), MAX_OBJECT_TAGS);
}

export function parseTagSet({ Tag }: z.infer<typeof TAG_SET>, maxTags: number): Tags {
  const pairs = Tag.map(({ Key, Value }): [string, string] => [Key, Value]);
  return checkedTags(pairs, maxTags);
}

export function renderTagging(tags: Tags): string {
  const sorted = [...tags].sort(([a], [b]) => (a < b ? -1 : 1));
  return renderXml('Tagging', { TagSet: { Tag: sorted.map(([Key, Value]) => ({ Key, Value })) } });
}

function checkedTags(pairs: [string, string][], maxTags: number): Tags {
  if (pairs.length > maxTags) throw invalid(`There are ${pairs.length} tags, and the limit is ${maxTags}.`);
  const tags = new Map<string, string>();
  for (const [key, value] of pairs) {
    if (key === '' || key.length > MAX_KEY_LENGTH)
      throw invalid(`A tag's key has 1 to ${MAX_KEY_LENGTH} characters.`);
    if (value.length > MAX_VALUE_LENGTH)
      throw invalid(`A tag's value has at most ${MAX_VALUE_LENGTH} characters.`);
    if (/\p{Cc}/u.test(key + value)) throw invalid(`The tag ${quote(key)} has a control character.`);
    if (tags.has(key)) throw invalid(`The tag ${quote(key)} is given twice.`);
    tags.set(key, value);
  }
  return tags;
}

function invalid(message: string): S3Error {
  return new S3Error('InvalidTag', message);
}
