// The keys of records' rows, which decide the order of listings.
import { type Address, MAX_VERSION, type Space } from '@rdcds/protocol';
import { numberKey, PAST_ALL_KEYS, textKey } from '../storage/rows.js';

const SPACE_LETTERS: Record<Space, string> = { sealing: 'k', bucket: 'b', upload: 'u', version: 'v' };

export interface Query {
  prefix: string;
  after: string;
  limit: number;
  delimiter?: string | null | undefined;
  space?: Space | null | undefined;
  afterNumber?: number | null | undefined;
  /** In the space `version`: each key's current object is listed too. */
  withCurrent?: boolean | null | undefined;
  /** Only keys from this one on, and before `until`. */
  from?: string | null | undefined;
  until?: string | null | undefined;
}

export function rowKey({ key, slot }: Address): string {
  if (!slot) return textKey(key);
  // A key's versions are listed newest first.
  const number = slot[0] === 'version' ? `\0${numberKey(MAX_VERSION - slot[1])}` : numberKey(slot[1]);
  return startOfRows(slot[0], key) + number;
}

/**
 * What the rows of all keys that start with `text` start with. In the space `version` each byte is raised by one, which
 * frees the zero byte to end the key. A key's versions then lie together, whatever other keys there are.
 */
export function startOfRows(space: Space | null | undefined, text: string): string {
  if (!space) return textKey(text);
  return SPACE_LETTERS[space] + (space === 'version' ? shift(textKey(text), 1) : textKey(text));
}

/** A walk over all records takes their spaces in this order. */
export const WALKED_SPACES = [undefined, 'version', 'upload', 'bucket', 'sealing'] as const;
export const START_OF_WALK = '0';

/** Sorts as a walk over all records meets them. */
export function positionOf(address: Address): string {
  return WALKED_SPACES.indexOf(address.slot?.[0]) + rowKey(address);
}

/** Turns a bound among the rows of versions into the same bound among the rows of current objects. */
export function boundAmongCurrent(bound: string): string {
  const end = bound.indexOf('\0');
  return shift(bound.slice(1, end < 0 ? undefined : end), -1);
}

export function boundsOf(query: Query, within: string): [from: string, to: string] {
  const { after, space, afterNumber, from, until } = query;
  const first = startOfRows(space, within);
  let next = `${textKey(after)}\0`;
  if (space && typeof afterNumber === 'number')
    next = `${rowKey({ key: after, slot: [space, afterNumber] })}\0`;
  // A zero byte follows the key in each of its rows, so this bound is past every slot of the key `after`.
  else if (space) next = after === '' ? first : `${startOfRows(space, after)}\x01`;
  const end = first + PAST_ALL_KEYS;
  const limit = typeof until === 'string' ? startOfRows(space, until) : end;
  return [
    [first, next, startOfRows(space, from ?? '')].sort()[2] as string,
    [limit, end].sort()[0] as string,
  ];
}

/** UTF-8 has no byte near 255, so none overflows, and `PAST_ALL_KEYS` can stay as it is. */
function shift(bytes: string, by: 1 | -1): string {
  let shifted = '';
  for (const byte of bytes)
    shifted += byte === PAST_ALL_KEYS ? byte : String.fromCharCode(byte.charCodeAt(0) + by);
  return shifted;
}
