import { isDeepStrictEqual } from 'node:util';
import {
  type BucketSettings,
  bucketKeyOf,
  bucketSettingsSchema,
  compareKeys,
  type Rejection,
  type SettingsEntry,
} from '@rdcds/protocol';
import * as z from 'zod';
import { PAST_ALL_KEYS, plainForm, textKey } from '../storage/rows.js';
import { CheckedTable } from './checked-table.js';
import type { CatalogTables } from './tables.js';

/** `version` is the entry's revision. */
const rowSchema = z.strictObject({ key: z.string(), version: z.number(), settings: bucketSettingsSchema });
const NO_SETTINGS: BucketSettings = {};

/**
 * The settings of buckets. Every group that owns some of a bucket's keys has them, wherever the bucket's own record is.
 * Every change consults them, so they are all kept in memory too.
 */
export class SettingsTable {
  private readonly rows: CheckedTable<z.infer<typeof rowSchema>>;
  private readonly entries = new Map<string, SettingsEntry>();

  constructor(tables: CatalogTables) {
    this.rows = new CheckedTable(tables, 'bucketSettings', 'bucketSettingsChecks', plainForm(rowSchema));
    for (const [, { key, version, settings }] of this.rows.scan('', Number.MAX_SAFE_INTEGER, PAST_ALL_KEYS))
      this.entries.set(key, { key, revision: version, settings });
  }

  /** The settings of the bucket that `key` is in. */
  of(key: string): BucketSettings {
    return (this.entries.size > 0 && this.entries.get(bucketKeyOf(key))?.settings) || NO_SETTINGS;
  }

  /** Whether the bucket that `key` is in has ever had settings, and so may have versions. */
  wereEverSet(key: string): boolean {
    return this.entries.size > 0 && this.entries.has(bucketKeyOf(key));
  }

  revisionOf(key: string): number {
    return this.entries.get(key)?.revision ?? 0;
  }

  /** In the order of their keys. */
  all(): SettingsEntry[] {
    return [...this.entries.values()].sort((a, b) => compareKeys(a.key, b.key));
  }

  set({ key, revision, settings }: SettingsEntry): Rejection | undefined {
    const before = this.entries.get(key);
    if (revision <= (before?.revision ?? 0)) {
      const isRepeat = revision === before?.revision && isDeepStrictEqual(settings, before.settings);
      return isRepeat ? undefined : { code: 'STALE', message: "The bucket's settings changed meanwhile." };
    }
    this.rows.put(textKey(key), { key, version: revision, settings });
    this.entries.set(key, { key, revision, settings });
    return undefined;
  }
}
