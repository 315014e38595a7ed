// Keeps the newest list of credentials that the log has carried. Which signing key counts is in each node's config, and
// applying the log may not depend on that. So lists are kept by their key, and each node looks up its own.
import {
  DEFAULT_KEEP_TRAIL_MS,
  DIRECTORY_NAME,
  follows,
  type OpenedList,
  openList,
  type Rejection,
  type SignedList,
  signedListSchema,
} from '@rdcds/protocol';
import { plainForm } from '../storage/rows.js';
import type { Table } from '../storage/table.js';
import type { CatalogTables } from './tables.js';
import type { Trail } from './trail.js';

export class CredentialLists {
  private readonly rows: Table<SignedList>;
  private readonly byKey = new Map<string, OpenedList>();

  constructor(
    tables: CatalogTables,
    private readonly trail: Trail,
  ) {
    this.rows = tables.table('credentialLists', plainForm(signedListSchema));
    // The rows may come from another node's snapshot, so their signatures are checked again.
    for (const [, signed] of this.rows.rows()) {
      const list = openList(signed);
      if (list) this.byKey.set(signed.key, list);
    }
  }

  signedBy(key: string): OpenedList | undefined {
    return this.byKey.get(key);
  }

  /** It is a setting of the list, so that no credential can shorten it. */
  get keepTrailMs(): number {
    return this.latest?.keepTrailMs ?? DEFAULT_KEEP_TRAIL_MS;
  }

  /** A directory that has lost its key goes on with another, so there may be several. */
  private get latest(): OpenedList | undefined {
    return [...this.byKey.values()].sort((a, b) => b.time - a.time || (a.hash < b.hash ? -1 : 1))[0];
  }

  accept(signed: SignedList): Rejection | undefined {
    const [next, before] = [openList(signed), this.byKey.get(signed.key)];
    if (!next) return { code: 'INVALID_ARGUMENT', message: 'The list of credentials is not well signed.' };
    if (next.hash === before?.hash) return undefined;
    if (before && !follows(next, before)) {
      const message = `List ${next.number} of the credentials does not follow from the cluster's list ${before.number}.`;
      return { code: 'CONFLICT', message };
    }
    const last = before ?? this.latest;
    this.rows.put(signed.key, signed);
    this.byKey.set(signed.key, next);
    const { time } = next;
    for (const credential of namesOnlyIn(last, next))
      this.trail.add([time, DIRECTORY_NAME, 'revoke', '', { credential }]);
    for (const credential of namesOnlyIn(next, last))
      this.trail.add([time, DIRECTORY_NAME, 'grant', '', { credential }]);
    if (next.keepTrailMs !== last?.keepTrailMs) this.trail.add([time, DIRECTORY_NAME, 'keep-trail', '']);
    return undefined;
  }
}

/** A name that was revoked and granted again has other tokens, and so is in both answers. */
function namesOnlyIn(list: OpenedList | undefined, other: OpenedList | undefined): string[] {
  const identity = ({ name, role, prefix, expires, hashes }: OpenedList['credentials'][number]): string =>
    JSON.stringify([name, role, prefix, expires, hashes.find(Boolean)?.join()]);
  const others = new Set(other?.credentials.map(identity));
  return list?.credentials.filter((one) => !others.has(identity(one))).map(({ name }) => name) ?? [];
}
