// All that the catalog knows of vectors: who may add, what each change makes of the record, and what a deadline does.
import {
  type ChangeCommand,
  checkContributor,
  checkTerms,
  countedOf,
  DEADLINE_NAME,
  type ObjectRecord,
  quote,
  type Rejection,
  SINCE_FORMAT,
  stampOf,
  vectorOfAttempt,
  withoutUndefined,
} from '@rdcds/protocol';
import * as z from 'zod';
import { numberKey, plainForm } from '../storage/rows.js';
import type { Table } from '../storage/table.js';
import type { Edit } from './edit.js';
import type { OwnedRanges } from './owned-ranges.js';
import type { Protection } from './protection.js';
import type { Records } from './records.js';
import type { CatalogState } from './state.js';
import type { CatalogTables } from './tables.js';
import type { Trail } from './trail.js';
import type { Versions } from './versions.js';

// Every node takes a step at the same moment, and serves nothing meanwhile. These keep that to a few milliseconds.
const EXAMINED_PER_STEP = 512;
const SETTLED_PER_STEP = 64;

/** Gives `after` the vector's fields, as the change leaves them. */
export function setVector(
  after: ObjectRecord,
  change: ChangeCommand,
  before: ObjectRecord | undefined,
): void {
  const { operation, by, moved } = change;
  if (operation.kind === 'create') {
    const { format, named, form } = operation;
    const [contributions, closed] = [moved?.contributions ?? 0, moved?.isClosed ? after.version : 0];
    after.vector = { ...format, contributions, closed };
    // Before format 3 no change names its sender, so there are no contributors to list.
    const contributors = moved ? moved.contributors : by === undefined ? undefined : [];
    const fields = {
      named: named && [...new Set(named)].sort(),
      form,
      contributors,
      repeats: moved?.repeats,
    };
    Object.assign(after, withoutUndefined(fields));
    return;
  }
  if (!before?.vector) return;
  const { vector, named, form, contributors, repeats } = before;
  Object.assign(after, withoutUndefined({ vector, named, form, contributors, repeats }));
  if (operation.kind === 'close') after.vector = { ...vector, closed: after.version };
  if (operation.kind !== 'add') return;
  after.vector = { ...vector, contributions: vector.contributions + 1 };
  if (by === undefined) return;
  if (!contributors?.includes(by)) after.contributors = [...(contributors ?? []), by].sort();
  // Otherwise one contributor could fill the minimum with zeros, and the sum would reveal another's data.
  else if (change.countsOnce) after.repeats = (repeats ?? 0) + 1;
}

export class Vectors {
  /** The keys of the open vectors that have a deadline, the earliest first. */
  private readonly deadlines: Table<string>;

  constructor(
    tables: CatalogTables,
    private readonly records: Records,
    private readonly protection: Protection,
    private readonly ownedRanges: OwnedRanges,
    private readonly state: Readonly<CatalogState>,
    private readonly trail: Trail,
  ) {
    this.deadlines = tables.table('vectorDeadlines', plainForm(z.string()));
    records.followers.push((before, after) => {
      const [old, row] = [deadlineRowOf(before), deadlineRowOf(after)];
      if (old === row) return;
      if (old) this.deadlines.delete(old);
      if (row && after) this.deadlines.put(row, after.key);
    });
  }

  /** For a change that is otherwise valid. */
  rejectionOf(change: ChangeCommand, record: ObjectRecord | undefined): Rejection | undefined {
    const { key, operation, by, moved } = change;
    const target =
      (this.state.format ?? 0) >= SINCE_FORMAT.sumRules ? vectorOfAttempt(change.attempt) : undefined;
    if (target !== undefined && (operation.kind !== 'add' || operation.created !== target))
      return {
        code: 'FORBIDDEN',
        message: 'A contribution can be committed only to its own vector.',
        details: { key },
      };
    if (operation.kind === 'create' && !moved && this.hasPassed(operation.format.deadline)) {
      const message = `The deadline must be in the future, and the cluster's time is ${new Date(this.time).toISOString()}.`;
      return { code: 'INVALID_ARGUMENT', message, details: { key } };
    }
    if (operation.kind !== 'add' || !record) return undefined;
    if (by === undefined) {
      // It would escape the count of contributors. It came through a node that had not applied the upgrade yet, and the
      // client sends it again.
      const isUpgraded = (this.state.format ?? 0) >= SINCE_FORMAT.countedContributors;
      return isUpgraded ? { code: 'STALE', message: 'The cluster was upgraded meanwhile.' } : undefined;
    }
    // A vector may outlast its deadline by a few ticks, when many are due at once or its key is being moved.
    if (this.hasPassed(record.vector?.deadline)) {
      const message = `Vector ${quote(key)} is past its deadline, and takes no more contributions.`;
      return { code: 'CONFLICT', message, details: { key } };
    }
    return checkContributor(record, by) ?? checkTerms(record, operation.terms);
  }

  /** Closes or discards the vectors whose deadlines have come. `version` is that of the log entry. */
  settleDue(version: number, versions: Versions, edit: Edit): void {
    const { ownedRanges } = this;
    let settled = 0;
    for (const [row, key] of this.deadlines.scan('', EXAMINED_PER_STEP, numberKey(this.time + 1))) {
      // A key that is being moved must not end in one group while it lives on in the other.
      if (!ownedRanges.owns(key) || ownedRanges.isLeaving(key)) continue;
      this.deadlines.delete(row);
      const record = this.records.get({ key });
      if (record) this.settle(record, version, versions, edit);
      if (++settled === SETTLED_PER_STEP) return;
    }
  }

  private settle(record: ObjectRecord, version: number, versions: Versions, edit: Edit): void {
    const { key, vector } = record;
    const { time, protection } = this;
    if (!vector) return;
    if (countedOf(record) >= vector.minContributions) {
      const { shown: _, ...kept } = record;
      // A restore finds a version by its time, so closing a vector must not change that.
      const modified = protection.versioningOf(key, record) ? record.modified : time;
      const stamp = stampOf(record);
      edit.replace(record, { ...kept, version, stamp, modified, vector: { ...vector, closed: version } });
      this.trail.add([time, DEADLINE_NAME, 'close', key]);
      return;
    }
    // If a lock keeps it, it stays as it is. Short of its minimum, it can never be closed, and so never read.
    if (protection.rejectionOfReplacement(key, record)) return;
    versions.deleteCurrent(key, record, DEADLINE_NAME);
    this.trail.add([time, DEADLINE_NAME, 'expire', key]);
  }

  private get time(): number {
    return this.state.time ?? 0;
  }

  private hasPassed(deadline: number | undefined): boolean {
    return deadline !== undefined && deadline <= this.time;
  }
}

function deadlineRowOf(record: ObjectRecord | undefined): string | undefined {
  if (record?.vector?.deadline === undefined || record.vector.closed || record.slot) return undefined;
  return numberKey(record.vector.deadline) + numberKey(record.created);
}
