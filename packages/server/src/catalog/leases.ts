import { LEASE_EPOCHS } from '@rdcds/protocol';
import * as z from 'zod';
import type { RowStore } from '../storage/row-store.js';
import { numberKey, PAST_ALL_KEYS, plainForm, textKey } from '../storage/rows.js';
import { ExpiringTable } from '../storage/table.js';

interface Lease {
  version: number;
  until: number;
}

export const LEASES_FORM = plainForm(
  z.strictObject({
    until: z.number(),
    leases: z.array(z.strictObject({ version: z.number(), until: z.number() })),
  }),
);

/** The key is part of it, since that is all that a credential's prefix limits. */
export interface ObjectId {
  key: string;
  created: number;
}

/** The versions that long reads still need, by object. */
export class Leases {
  private readonly rows: ExpiringTable<{ until: number; leases: Lease[] }>;

  constructor(store: RowStore, prefix: string) {
    dropOverflowed(store, prefix);
    this.rows = new ExpiringTable(store, prefix, LEASES_FORM);
  }

  grant(object: ObjectId, version: number, epoch: number): void {
    const until = epoch + LEASE_EPOCHS;
    // A lease keeps every later version too, so one per epoch is enough: that of the oldest version.
    const current = this.current(object, epoch);
    if (current.some((lease) => lease.version <= version && lease.until === until)) return;
    const older = current.filter((lease) => lease.version < version);
    this.rows.put(rowKey(object), { until, leases: [...older, { version, until }] });
  }

  /** Infinity if nobody holds one. */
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
 * Release 0.1 stored leases whose number overflowed their key, so that they fail their checksum or lie past
 * every scan. A lease only delays the freeing of space, so to lose one is safe.
 */
function dropOverflowed(store: RowStore, prefix: string): void {
  const end = prefix + PAST_ALL_KEYS;
  for (const key of store.keys(prefix, end + PAST_ALL_KEYS.repeat(7)))
    if (key >= end || store.failsChecksum(key)) store.set(key, undefined);
}
