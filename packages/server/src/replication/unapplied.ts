// The entries that are in this node's log, but not in its catalog yet. One of them may have been acknowledged already, so
// a read that asks no other node must wait for those that may change its key.
import type { LogCommand } from '../catalog/entries.js';
import type { Entry, RaftStorage } from '../raft/index.js';
import { decodeProposal } from './proposal.js';

/** A node that is further behind than this waits for all its entries, and spares itself the search. */
const MAX_SEARCHED = 512;
/** These change no record, no owner of a key and no credential. */
const HARMLESS: readonly LogCommand['type'][] = [
  'renew',
  'abort',
  'lease',
  'forget',
  'confirm',
  'reads',
  'mark',
];

export class Unapplied {
  /** By the entry and not by its index, which a new leader may give to another. */
  private readonly keys = new WeakMap<Entry, readonly string[] | 'any'>();

  constructor(private readonly log: RaftStorage) {}

  /** The index of the last entry that may change the record of `key`, or `applied` if there is none. */
  lastIndexFor(key: string, applied: number): number {
    let index = this.log.lastIndex();
    if (index - applied > MAX_SEARCHED) return index;
    for (; index > applied; index--) {
      const entry = this.log.entry(index);
      const keys = this.keys.get(entry) ?? keysChangedBy(decodeProposal(entry.data).command);
      this.keys.set(entry, keys);
      if (keys === 'any' || keys.includes(key)) break;
    }
    return index;
  }
}

function keysChangedBy(command: LogCommand): readonly string[] | 'any' {
  if (command.type !== 'change') return HARMLESS.includes(command.type) ? [] : 'any';
  const { key, operation } = command;
  // A refresh also changes the records that share its content, under whichever keys.
  if (operation.kind === 'refresh') return 'any';
  return operation.kind === 'rename' ? [key, operation.source] : [key];
}
