import { LEASE_EPOCHS } from '@rdcds/protocol';
import * as z from 'zod';
import type { RowStore } from '../storage/row-store.js';
import { numberKey, PAST_ALL_KEYS, plainForm, textKey } from '../storage/rows.js';
import type { ExpiringTable } from '../storage/table.js';
import type { CatalogTables } from './tables.js';

interface Lease {
  version: number;
  until: number;
}

const LEASES_FORM = plainForm(
  z.strictObject({
    until: z.number(),
    leases: z.array(z.strictObject({ version: z.number(), until: z.number() })),
  }),
);

/** Identifies leased content. It includes the key, so that a credential can lease only content under its prefix. */
export interface ObjectId {
  key: string;
  created: number;
}

/** A lease keeps an old version of an object from being freed while a long read still needs it. */
export class Leases {
  private readonly rows: ExpiringTable<{ until: number; leases: Lease[] }>;

  constructor(tables: CatalogTables) {
    dropOverflowed(tables.store, tables.prefixOf('leases'));
    this.rows = tables.expiringTable('leases', LEASES_FORM);
  }

  grant(object: ObjectId, version: number, epoch: number): void {
    const until = epoch + LEASE_EPOCHS;
    // A lease also keeps every later version, so of those granted in one epoch only the oldest version's is stored.
    const current = this.current(object, epoch);
    if (current.some((lease) => lease.version <= version && lease.until === until)) return;
    const older = current.filter((lease) => lease.version < version);
    this.rows.put(rowKey(object), { until, leases: [...older, { version, until }] });
  }

  /** The oldest version of the object that is leased, or Infinity if there is no lease. */
  oldestVersion(object: ObjectId, epoch: number): number {
    return Math.min(...this.current(object, epoch).map((lease) => lease.version));
  }

  expire(epoch: number): void {
    this.rows.expire(epoch);
  }

  private current(object: ObjectId, epoch: number): Lease[] {
    return this.rows.get(rowKey(object))?.leases.filter((lease) => lease.until >= epoch) ?? [];
  }
}

function rowKey({ key, created }: ObjectId): string {
  return numberKey(created) + textKey(key);
}

/**
 * Drops leases that release 0.1.0 stored with a number too large for their key. Such a row fails its checksum or
 * lies past every scan. A lease only delays the freeing of space, so losing one is safe.
 */
function dropOverflowed(store: RowStore, prefix: string): void {
  const end = prefix + PAST_ALL_KEYS;
  for (const key of store.keys(prefix, end + PAST_ALL_KEYS.repeat(7)))
    if (key >= end || store.failsChecksum(key)) store.set(key, undefined);
}
