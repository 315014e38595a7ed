// Applies the buckets' expiry rules, a bounded step at a time. It walks each key's versions from the newest, so it knows
// when each was replaced and how many newer ones there are. The same walk frees the versions of keys that have moved away.
import {
  compareKeys,
  dueTimeOf,
  type ExpiryRule,
  endOfSpan,
  isBefore,
  isWithin,
  type KeyRange,
  MAX_VERSION,
  type ObjectRecord,
  RULES_NAME,
  rangeOfBucket,
  ruleCovers,
  versionIdOf,
  versionNumberOf,
} from '@rdcds/protocol';
import * as z from 'zod';
import { plainForm } from '../storage/rows.js';
import type { Cell } from '../storage/table.js';
import type { SettingsTable } from './bucket-settings.js';
import type { OwnedRanges } from './owned-ranges.js';
import type { Protection } from './protection.js';
import type { Records } from './records.js';
import type { CatalogState } from './state.js';
import type { CatalogTables } from './tables.js';
import type { Trail } from './trail.js';
import type { Versions } from './versions.js';

// Every node takes a step at the same moment, and serves nothing meanwhile. These limits keep that to a few milliseconds.
const EXAMINED_PER_STEP = 256;
const EXAMINED_WHILE_BEHIND = 48;
const REMOVED_PER_STEP = 24;
/** Each part is a row to delete, so this many count as one more removal. */
const PARTS_PER_REMOVAL = 16;
/** Beginning a scan costs about as much as examining this many records. */
const SCAN_COST = 16;

const cursorSchema = z.strictObject({
  /** The last version that was examined, or `MAX_VERSION` if none of that key was. */
  key: z.string(),
  number: z.number(),
  /** When that version was made, and so when the next was replaced. */
  modified: z.number(),
  /** How many versions of that key, other than the latest, have been passed. */
  earlier: z.number(),
  /** The last step found as much to remove as it may, so the leader should not wait an epoch for the next. */
  isBehind: z.boolean(),
});
type Cursor = z.infer<typeof cursorSchema>;
const START: Cursor = { key: '', number: MAX_VERSION, modified: 0, earlier: 0, isBehind: false };

export class Expiry {
  private readonly cursor: Cell<Cursor>;

  constructor(
    tables: CatalogTables,
    private readonly records: Records,
    private readonly settings: SettingsTable,
    private readonly protection: Protection,
    private readonly ownedRanges: OwnedRanges,
    private readonly state: Readonly<CatalogState>,
    private readonly trail: Trail,
  ) {
    this.cursor = tables.cell('expirySweep', plainForm(cursorSchema), START);
  }

  get isBehind(): boolean {
    return this.cursor.value.isBehind;
  }

  step(versions: Versions): void {
    const before = this.cursor.value;
    const after = this.walk(
      { ...before, isBehind: false },
      before.isBehind ? EXAMINED_WHILE_BEHIND : EXAMINED_PER_STEP,
      versions,
    );
    if (after !== START || before.key !== '' || before.isBehind) Object.assign(this.cursor.edit(), after);
  }

  /** Whether a rule ends this upload. */
  endsUpload(upload: ObjectRecord): boolean {
    return this.rulesFor(upload).some((rule) =>
      this.hasCome(endOfSpan(upload.modified, rule.abortUploadsAfterMs)),
    );
  }

  /** Returns where the next step goes on. */
  private walk(start: Cursor, budget: number, versions: Versions): Cursor {
    const gone = this.state.versions ? [...this.ownedRanges.freeable()] : [];
    let [cursor, left, removed] = [start, budget, 0];
    for (const range of this.rangesToWalk(gone)) {
      if (!isBefore(cursor.key, range.until)) continue;
      if (left <= 0) return cursor;
      const query = { space: 'version', withCurrent: true, prefix: '', limit: left, ...range } as const;
      const { entries, more } = this.records.page(
        { after: cursor.key, afterNumber: cursor.number, ...query },
        '',
      );
      for (const listed of entries as ObjectRecord[]) {
        const isLatest = listed.key !== cursor.key || cursor.number === MAX_VERSION;
        const hasMoved = gone.some((one) => isWithin(listed.key, one));
        if (
          hasMoved
            ? this.freeMoved(listed, versions)
            : this.expire(listed, isLatest ? undefined : cursor, versions)
        )
          removed += 1 + Math.floor((listed.parts?.count ?? 0) / PARTS_PER_REMOVAL);
        const { key, modified } = listed;
        cursor = {
          key,
          number: versionNumberOf(listed),
          modified,
          earlier: isLatest ? 0 : cursor.earlier + 1,
          isBehind: false,
        };
        if (removed >= REMOVED_PER_STEP) return { ...cursor, isBehind: true };
      }
      if (more) return { ...cursor, isBehind: removed > 0 };
      if (range.until === null) break;
      left -= entries.length + SCAN_COST;
      cursor = { ...START, key: range.until };
    }
    return START;
  }

  private rangesToWalk(gone: readonly KeyRange[]): KeyRange[] {
    const ruled = this.settings.all().filter(({ settings }) => settings.rules?.length);
    return [...gone, ...ruled.map(({ key }) => rangeOfBucket(key))].sort((a, b) =>
      compareKeys(a.from, b.from),
    );
  }

  private freeMoved(listed: ObjectRecord, versions: Versions): boolean {
    const record = listed.slot && !this.protection.mustKeep(listed) && this.records.get(listed);
    if (record) versions.dropMoved(record);
    return Boolean(record);
  }

  /** `newer` describes the versions before this one in the walk, unless this is the latest. Returns whether it acted. */
  private expire(listed: ObjectRecord, newer: Cursor | undefined, versions: Versions): boolean {
    const { key, slot } = listed;
    // A key that is being moved must not expire in one group while it lives on in the other.
    if (!this.ownedRanges.owns(key) || this.ownedRanges.isLeaving(key) || (listed.vector && !slot))
      return false;
    const isDue = (rule: ExpiryRule): boolean => this.hasCome(dueTimeOf(rule, listed, newer));
    // A listed record lacks some fields, and this very step may have removed it.
    const record = this.rulesFor(listed).some(isDue) && this.records.get(listed);
    if (!record) return false;
    if (!slot) {
      if (this.protection.rejectionOfReplacement(key, record)) return false;
      versions.deleteCurrent(key, record, RULES_NAME);
    } else if (this.protection.isLocked(record) || this.hidesVersions(record)) return false;
    else versions.remove(record);
    const time = this.state.time ?? 0;
    this.trail.add(
      slot
        ? [time, RULES_NAME, 'expire', key, { versionId: versionIdOf(record) }]
        : [time, RULES_NAME, 'expire', key],
    );
    return true;
  }

  /** Removing such a marker would bring a deleted object back. The walk cannot tell, as it may have begun steps ago. */
  private hidesVersions({ key, history }: ObjectRecord): boolean {
    if (!history?.isMarker || this.records.get({ key })) return false;
    const [newest, next] = this.records.earlierVersions(key, 2);
    return newest?.history?.id === history.id && next !== undefined;
  }

  private rulesFor({ key, size }: ObjectRecord): ExpiryRule[] {
    return (
      this.settings.of(key).rules?.filter((rule) => !rule.tags?.length && ruleCovers(rule, key, size)) ?? []
    );
  }

  /** Nothing expires while the clocks are in doubt. */
  private hasCome(time: number): boolean {
    return this.state.jumpedTo === undefined && time <= (this.state.time ?? 0);
  }
}
