import { fieldSchema } from '@rdcds/protocol';
import * as z from 'zod';
import type { RowStore } from '../storage/row-store.js';
import { numberIn, numberKey, type RowForm } from '../storage/rows.js';
import { Table } from '../storage/table.js';
import { type Commit, hasNode, type NodeMask, RUN_FORM, type RunRow } from './entries.js';

/** A row is closed at this many runs, so that it fits a page of a snapshot. */
const FULL_ROW_RUNS = 128;

type CommitRow = [
  key: string,
  attempt: string,
  created: number,
  version: number,
  field: Commit['field'],
  runs: RunRow[],
  previous: number[],
  later?: [format: number, shift: number],
];

export const COMMITS_FORM: RowForm<Commit[], CommitRow[]> = {
  schema: z.array(
    z.tuple([
      z.string(),
      z.string(),
      z.number(),
      z.number(),
      fieldSchema,
      z.array(RUN_FORM.schema),
      z.array(z.number()),
      z.tuple([z.number(), z.number()]).optional(),
    ]),
  ),
  toRow: (commits) =>
    commits.map(({ key, attempt, created, version, field, runs, previous, format, shift = 0 }) => {
      const row: CommitRow = [key, attempt, created, version, field, runs.map(RUN_FORM.toRow), previous];
      if (format) row.push([format, shift]);
      return row;
    }),
  fromRow: (rows) =>
    rows.map(([key, attempt, created, version, field, runs, previous, later]) => {
      const commit = { key, attempt, created, version, field, runs: runs.map(RUN_FORM.fromRow), previous };
      return later ? { ...commit, format: later[0], shift: later[1] } : commit;
    }),
};

/**
 * Commits, kept so that a participant that catches up by snapshot still learns which staged data counts.
 * Those of one flush that have the same participants share a row. Nodes group them differently.
 */
export class Unconfirmed {
  /** The key is the last version and the participants, so that pruning decodes no row. */
  private readonly rows: Table<Commit[]>;
  private open: { commits: Commit[]; participants: NodeMask; runs: number } | undefined;

  constructor(
    private readonly store: RowStore,
    prefix: string,
  ) {
    this.rows = new Table(store, prefix, COMMITS_FORM);
  }

  add(commit: Commit, participants: NodeMask): void {
    if (this.open?.participants !== participants || this.open.runs + commit.runs.length > FULL_ROW_RUNS) {
      this.close();
      this.open = { commits: [], participants, runs: 0 };
      this.store.postpone(this.close);
    }
    this.open.commits.push(commit);
    this.open.runs += commit.runs.length;
  }

  *after(index: number): Generator<Commit> {
    for (const [, commits] of this.rows.rows(numberKey(index + 1)))
      yield* commits.filter(({ version }) => version > index);
  }

  /** Drops those that every participant has confirmed. `confirmed` has each node's index. */
  prune(confirmed: readonly number[]): void {
    for (const key of this.rows.keys(numberKey(Math.max(...confirmed) + 1))) {
      const [version, participants] = [numberIn(key), numberIn(key, 1)];
      if (confirmed.every((index, node) => index >= version || !hasNode(participants, node)))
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
