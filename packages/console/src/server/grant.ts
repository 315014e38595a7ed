// What the config may do. It does not say so itself, and nodes tell only when they refuse. So this asks to scrub
// and to list where no object is, and reads the refusals. The answer only decides what the page offers.
import type { Store } from '@rdcds/client';
import { MAX_KEY_BYTES, RdcdsError, ROLES } from '@rdcds/protocol';
import type { Access } from '../messages.js';

/** The last key that there can be, so that at most one object is under it. */
const NOWHERE = '\u{10ffff}'.repeat(MAX_KEY_BYTES / 4);

export async function askForGrant(store: Store): Promise<Pick<Access, 'role' | 'prefix'>> {
  const [ofScrub, ofListing] = await Promise.all([
    refusalOf(store.scrub({ prefix: NOWHERE })),
    refusalOf(store.list({ prefix: NOWHERE })[Symbol.asyncIterator]().next()),
  ]);
  const prefix = prefixIn(ofListing) ?? '';
  if (ofScrub === undefined || prefixIn(ofScrub) !== undefined) return { role: 'admin', prefix };
  return { role: ROLES.find((role) => ofScrub.includes(`the role ${role} `)) ?? null, prefix };
}

async function refusalOf(call: Promise<unknown>): Promise<string | undefined> {
  try {
    await call;
    return undefined;
  } catch (error) {
    if (error instanceof RdcdsError && error.code === 'FORBIDDEN') return error.message;
    throw error;
  }
}

function prefixIn(refusal = ''): string | undefined {
  const quoted = /keys that start with (".*")/.exec(refusal)?.[1];
  return quoted && JSON.parse(quoted);
}
