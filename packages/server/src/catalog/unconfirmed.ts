import { numberIn, numberKey } from '../storage/rows.js';
import type { Store } from '../storage/store.js';
import { Table } from '../storage/table.js';
import { type Commit, participantsOf } from './entries.js';

/** Commits, kept so that a participant that catches up by snapshot still learns which staged data counts. */
export class Unconfirmed {
  /** The key is the version and a bit mask of the participants, so that pruning decodes no row. */
  private readonly rows: Table<Commit>;

  constructor(store: Store, prefix: string) {
    this.rows = new Table(store, prefix);
  }

  add(commit: Commit): void {
    let mask = 0;
    for (const node of participantsOf(commit.runs)) mask += 2 ** node;
    this.rows.put(numberKey(commit.version) + numberKey(mask), commit);
  }

  *after(index: number): Generator<Commit> {
    for (const [, commit] of this.rows.rows(numberKey(index + 1))) yield commit;
  }

  /** Drops those that every participant has confirmed. `confirmed` has each node's index. */
  prune(confirmed: readonly number[]): void {
    for (const key of this.rows.keys(numberKey(Math.max(...confirmed) + 1))) {
      const [version, mask] = [numberIn(key), numberIn(key, 1)];
      if (confirmed.every((index, node) => index >= version || !((mask >>> node) & 1))) this.rows.delete(key);
    }
  }
}
