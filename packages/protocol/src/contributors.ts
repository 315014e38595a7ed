// Who may add to a vector, and on what terms. The catalog decides by these checks. A client makes them too where it can,
// so that a refused contribution never leaves its machine.
import * as z from 'zod';
import type { Rejection } from './commands.js';
import type { ObjectRecord } from './record.js';
import { quote } from './text.js';
import { countSchema, credentialNameSchema, listOf } from './validation.js';

/** A record holds their names, so there must be a bound. It is more than one list of credentials has room for. */
export const MAX_CONTRIBUTORS = 2000;
export const MAX_FORM_CHARACTERS = 2 ** 17;

export const contributorsSchema = listOf(credentialNameSchema, MAX_CONTRIBUTORS);
export const formSchema = z
  .string()
  .max(MAX_FORM_CHARACTERS)
  .regex(/^[ -~]*$/, 'must be printable ASCII');

/** What a contributor demands of a vector. It is all about things that never change once the vector is made. */
export const termsSchema = z.strictObject({
  minOthers: countSchema.optional(),
  among: contributorsSchema.optional(),
});
export type Terms = z.infer<typeof termsSchema>;

/**
 * The id of every contribution to a vector that names its contributors. The receiving node appends the sender's name, so
 * each credential has one such id, and its receipt tells a true repeat from other values.
 */
export const CONTRIBUTOR_ID = '\0contributor ';

/** The id under which the catalog knows a change. No credential can use that of another contributor. */
export function idFor(sender: string, id: string): string {
  return id.startsWith(CONTRIBUTOR_ID) ? CONTRIBUTOR_ID + sender : id;
}

/** Says why this credential may not add to the vector, or returns undefined if it may. */
export function checkContributor(record: ObjectRecord, sender: string): Rejection | undefined {
  const { key, named, contributors = [] } = record;
  if (named && !named.includes(sender)) {
    const message = `Vector ${quote(key)} takes only the contributors that it names, and ${quote(sender)} is not one.`;
    return { code: 'FORBIDDEN', message, details: { key } };
  }
  if (contributors.includes(sender)) return named && addedAlready(key, sender);
  if (contributors.length < MAX_CONTRIBUTORS) return undefined;
  const message = `Vector ${quote(key)} has contributions from ${MAX_CONTRIBUTORS} credentials, which is the limit.`;
  return { code: 'CONFLICT', message, details: { key, limit: MAX_CONTRIBUTORS } };
}

export function addedAlready(key: string, sender: string): Rejection {
  const message = `${quote(sender)} has already made another contribution to ${quote(key)}, and each contributor adds once. Nothing was added now.`;
  return { code: 'CONFLICT', message, details: { key } };
}

/** Names the term that the vector does not meet, or returns undefined if it meets all. */
export function checkTerms(record: ObjectRecord, terms: Terms | undefined): Rejection | undefined {
  const unmet = terms && unmetTerm(record, terms);
  if (!unmet) return undefined;
  const [{ key }, [term, cause]] = [record, unmet];
  const message = `Vector ${quote(key)} does not meet the contributor's terms: ${cause}. Nothing was added.`;
  return { code: 'CONFLICT', message, details: { key, term } };
}

function unmetTerm(
  { named, vector }: ObjectRecord,
  { minOthers = 0, among }: Terms,
): [term: keyof Terms, cause: string] | undefined {
  if (minOthers === 0 && !among) return undefined;
  if (!named)
    return [
      among ? 'among' : 'minOthers',
      'it names no contributors, so any writer could make up its numbers alone',
    ];
  const others = Math.max(0, (vector?.minContributions ?? 0) - 1);
  if (others < minOthers)
    return ['minOthers', `it can be read with ${others} other contributions, and they ask for ${minOthers}`];
  const accepted = new Set(among ?? named);
  const stranger = named.find((name) => !accepted.has(name));
  return stranger === undefined ? undefined : ['among', `it names ${quote(stranger)}, whom they do not list`];
}
