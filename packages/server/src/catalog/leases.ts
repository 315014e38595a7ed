import { LEASE_EPOCHS } from '@rdcds/protocol';
import { numberKey } from '../storage/rows.js';
import type { Store } from '../storage/store.js';
import { ExpiringTable } from './expiring-table.js';

interface Lease {
  version: number;
  until: number;
}

/** The versions that long reads still need, by object. */
export class Leases {
  private readonly rows: ExpiringTable<{ until: number; leases: Lease[] }>;

  constructor(store: Store, prefix: string) {
    this.rows = new ExpiringTable(store, prefix);
  }

  grant(created: number, version: number, epoch: number): void {
    const until = epoch + LEASE_EPOCHS;
    // A lease keeps every later version too, so one per epoch is enough: that of the oldest version.
    const current = this.current(created, epoch);
    if (current.some((lease) => lease.version <= version && lease.until === until)) return;
    const older = current.filter((lease) => lease.version < version);
    this.rows.put(numberKey(created), { until, leases: [...older, { version, until }] });
  }

  /** Infinity if nobody holds one. */
  oldestVersion(created: number, epoch: number): number {
    return Math.min(...this.current(created, epoch).map((lease) => lease.version));
  }

  expire(epoch: number): void {
    this.rows.expire(epoch);
  }

  private current(created: number, epoch: number): Lease[] {
    return this.rows.get(numberKey(created))?.leases.filter((lease) => lease.until >= epoch) ?? [];
  }
}
