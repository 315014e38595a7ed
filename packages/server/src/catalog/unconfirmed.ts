import { fieldSchema, MIN_SERVED_FORMAT } from '@rdcds/protocol';
import * as z from 'zod';
import { numberIn, numberKey, type RowForm } from '../storage/rows.js';
import type { Table } from '../storage/table.js';
import { type Commit, hasNode, type NodeMask, RUN_FORM, runRowSchema } from './entries.js';
import type { CatalogTables } from './tables.js';

/** A row is closed at this many runs, so that it fits a page of a snapshot. */
const FULL_ROW_RUNS = 128;

const commitRowSchema = z.tuple([
  z.string(),
  z.string(),
  z.number(),
  z.number(),
  fieldSchema,
  z.array(runRowSchema),
  z.array(z.number()),
  // A format and the shift, which older rows lack. Only release 0.2.0 reads the format, to refuse clients of 0.1.0.
  z.tuple([z.number(), z.number()]).optional(),
]);

const COMMITS_FORM: RowForm<Commit[], z.infer<typeof commitRowSchema>[]> = {
  schema: z.array(commitRowSchema),
  toRow: (commits) =>
    commits.map(({ key, attempt, created, version, field, runs, previous, shift }) => {
      const runRows = runs.map(RUN_FORM.toRow);
      return [key, attempt, created, version, field, runRows, previous, [MIN_SERVED_FORMAT, shift]];
    }),
  fromRow: (rows) =>
    rows.map(([key, attempt, created, version, field, runs, previous, placement]) => {
      const shift = placement?.[1] ?? 0;
      return { key, attempt, created, version, field, runs: runs.map(RUN_FORM.fromRow), previous, shift };
    }),
};

/**
 * Keeps each commit until all its participants confirm it, so that one which catches up by snapshot still learns
 * which of its staged data counts. Consecutive commits of one flush share a row if they have the same participants.
 * Nodes flush at different times, so their rows differ, though they hold the same commits.
 */
export class Unconfirmed {
  /** A row's key is its last version and its participants, so that pruning need not decode the row. */
  private readonly rows: Table<Commit[]>;
  private open: { commits: Commit[]; participants: NodeMask; runs: number } | undefined;

  constructor(private readonly tables: CatalogTables) {
    this.rows = tables.table('unconfirmedCommits', COMMITS_FORM);
  }

  add(commit: Commit, participants: NodeMask): void {
    if (this.open?.participants !== participants || this.open.runs + commit.runs.length > FULL_ROW_RUNS) {
      this.close();
      this.open = { commits: [], participants, runs: 0 };
      this.tables.store.postpone(this.close);
    }
    this.open.commits.push(commit);
    this.open.runs += commit.runs.length;
  }

  *after(version: number): Generator<Commit> {
    for (const [, commits] of this.rows.rows(numberKey(version + 1)))
      yield* commits.filter((commit) => commit.version > version);
  }

  /**
   * Drops the commits that all their participants have confirmed. `confirmed` has each node's last confirmed version.
   */
  prune(confirmed: readonly number[]): void {
    for (const key of this.rows.keys(numberKey(Math.max(...confirmed) + 1))) {
      const [version, participants] = [numberIn(key), numberIn(key, 1)];
      if (confirmed.every((through, node) => through >= version || !hasNode(participants, node)))
        this.rows.delete(key);
    }
  }

  private readonly close = (): void => {
    if (!this.open) return;
    const { commits, participants } = this.open;
    this.rows.put(numberKey(commits.at(-1)?.version ?? 0) + numberKey(participants), commits);
    this.open = undefined;
  };
}
