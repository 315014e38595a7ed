// Counts the bytes of each bucket that has a quota: its objects, earlier versions and unfinished uploads. A content that
// several of its records share counts once.
//
// A bucket may be large when it gets its quota, so it is first counted a step at a time. Meanwhile changes keep the count
// right for the records that the steps have passed.
import {
  type Address,
  bucketKeyOf,
  type ChangeCommand,
  NULL_VERSION,
  type ObjectRecord,
  quote,
  type Rejection,
} from '@rdcds/protocol';
import * as z from 'zod';
import { invariant } from '../invariant.js';
import { plainForm, textKey } from '../storage/rows.js';
import type { Table } from '../storage/table.js';
import type { SettingsTable } from './bucket-settings.js';
import type { Protection } from './protection.js';
import { positionOf, START_OF_WALK } from './record-keys.js';
import type { Records } from './records.js';
import type { CatalogTables } from './tables.js';
import { type AffectedRows, makesVersion } from './transition.js';

const COUNTED_PER_STEP = 1024;

/** `counted` is the position of the last record that the first count has passed, or null once that has ended. */
const usageSchema = z.strictObject({ key: z.string(), bytes: z.number(), counted: z.string().nullable() });
type Usage = z.infer<typeof usageSchema>;

export class Quotas {
  private readonly rows: Table<Usage>;
  private readonly usages = new Map<string, Usage>();

  constructor(
    tables: CatalogTables,
    private readonly records: Records,
    private readonly settings: SettingsTable,
    private readonly protection: Protection,
  ) {
    this.rows = tables.table('bucketUsage', plainForm(usageSchema));
    for (const [, usage] of this.rows.rows()) this.usages.set(usage.key, usage);
    if (
      settings.all().some(({ key, settings }) => settings.quotaBytes !== undefined && !this.usages.has(key))
    )
      tables.store.failAsDamaged("a bucket's count is missing");
    records.followers.push((before, after) => this.follow(before, after));
  }

  /** Call it when a bucket's settings are set. It takes a step of the first count, and returns whether that has ended. */
  followSettings(key: string): boolean {
    if (this.settings.of(key).quotaBytes === undefined) {
      if (this.usages.delete(key)) this.rows.delete(textKey(key));
      return true;
    }
    return this.countMore(this.usages.get(key) ?? { key, bytes: 0, counted: START_OF_WALK });
  }

  /** Call it at each tick, so that a count ends even if the client that set the quota has gone. */
  step(): void {
    // Nodes may have loaded the counts in different orders, and must all choose the same.
    const [key] = [...this.usages.values()]
      .flatMap((usage) => (usage.counted === null ? [] : usage.key))
      .sort();
    if (key !== undefined) this.followSettings(key);
  }

  /** Only growth is refused, so deletes work in a bucket that is over its quota. So do moves, which must lose nothing. */
  rejectionOf(
    change: ChangeCommand,
    { record, source }: AffectedRows,
    after: ObjectRecord | undefined,
  ): Rejection | undefined {
    const { key, operation, moved } = change;
    const usage = this.usageOf(key);
    if (!usage || !after || moved) return undefined;
    const isWithinBucket = source && bucketKeyOf(source.key) === usage.key;
    if (isWithinBucket || operation.kind === 'label') return undefined;
    const versioning = makesVersion(change) ? this.protection.versioningOf(key, record) : undefined;
    const replaced = versioning
      ? versioning === 'suspended' && this.records.version(key, NULL_VERSION)
      : record;
    const growth = this.bytesOf(after, usage) - (replaced ? this.bytesOf(replaced, usage) : 0);
    const { quotaBytes = 0 } = this.settings.of(key);
    if (growth <= 0 || usage.bytes + growth <= quotaBytes) return undefined;
    const bucket = usage.key.slice(0, -1);
    return {
      code: 'QUOTA_EXCEEDED',
      message: `Bucket ${quote(bucket)} holds ${usage.bytes} bytes, and ${growth} more would pass its quota of ${quotaBytes}. Earlier versions and unfinished uploads count too. Remove some, or have an admin raise the quota.`,
      details: { key, bucket, limit: quotaBytes, usedBytes: usage.bytes, neededBytes: growth },
    };
  }

  private usageOf(key: string): Readonly<Usage> | undefined {
    return this.usages.size > 0 ? this.usages.get(bucketKeyOf(key)) : undefined;
  }

  private follow(before: ObjectRecord | undefined, after: ObjectRecord | undefined): void {
    const subject = after ?? before;
    const usage = subject && this.usageOf(subject.key);
    if (!usage || !isCounted(subject, usage)) return;
    const growth = (after ? this.bytesOf(after, usage) : 0) - (before ? this.bytesOf(before, usage) : 0);
    if (growth !== 0) this.save({ ...usage, bytes: usage.bytes + growth });
  }

  private countMore(before: Usage): boolean {
    const usage = { ...before };
    if (usage.counted === null) return true;
    const { records, next } = this.records.walk(usage.key, usage.counted, COUNTED_PER_STEP);
    for (const record of records) {
      if (record.key.startsWith(usage.key)) usage.bytes += this.bytesOf(record, usage);
      usage.counted = positionOf(record);
    }
    usage.counted = next;
    this.save(usage);
    return usage.counted === null;
  }

  /** What the record adds to the count, beside the other records. */
  private bytesOf(record: ObjectRecord, usage: Usage): number {
    if (!record.isShared) return record.size;
    const position = positionOf(record);
    const countsIt = (other: Address): boolean =>
      other.key.startsWith(usage.key) && positionOf(other) !== position && isCounted(other, usage);
    return this.records.someSharer(record.created, countsIt) ? 0 : record.size;
  }

  private save(usage: Usage): void {
    invariant(usage.bytes >= 0, "a bucket's count has all that is taken from it");
    this.rows.put(textKey(usage.key), usage);
    this.usages.set(usage.key, usage);
  }
}

function isCounted(address: Address, { counted }: Usage): boolean {
  return counted === null || positionOf(address) <= counted;
}
