import type { Entry, HardState, Position, RaftStorage } from '../../src/raft/index.js';

/** All that a node stores. An image is never mutated, so keeping a reference to one makes a backup. */
export interface Image {
  state: HardState;
  base: Position;
  entries: readonly Entry[];
  /** The state machine's position. It is stored with the log, as the real catalog is. */
  applied: Position;
}

export const blank: Image = {
  state: { term: 0, vote: null, recovering: false },
  base: { index: 0, term: 0 },
  entries: [],
  applied: { index: 0, term: 0 },
};

/** Storage in memory that throws when Raft breaks its side of the contract. */
export class Disk implements RaftStorage {
  image: Image;
  durable: Image;

  constructor(image = blank) {
    this.image = this.durable = image;
  }

  write(change: Partial<Image>) {
    this.image = { ...this.image, ...change };
  }

  hardState() {
    return this.image.state;
  }

  saveHardState(state: HardState) {
    const old = this.image.state;
    if (state.term < old.term) throw new Error('the term went back');
    if (state.term === old.term && old.vote !== null && state.vote !== old.vote)
      throw new Error('voted twice');
    this.write({ state });
  }

  base() {
    return this.image.base;
  }

  lastIndex() {
    return this.image.base.index + this.image.entries.length;
  }

  entry(index: number) {
    const entry = this.image.entries[index - this.image.base.index - 1];
    if (!entry) throw new Error(`no entry ${index}`);
    return entry;
  }

  append(firstIndex: number, added: readonly Entry[]) {
    const { base, entries, applied } = this.image;
    if (firstIndex <= applied.index) throw new Error(`overwrote applied entry ${firstIndex}`);
    if (firstIndex > this.lastIndex() + 1) throw new Error(`left a gap before ${firstIndex}`);
    this.write({ entries: entries.slice(0, firstIndex - base.index - 1).concat(added) });
  }

  compact(base: Position) {
    if (this.entry(base.index).term !== base.term) throw new Error('the base has the wrong term');
    this.write({ base, entries: this.image.entries.slice(base.index - this.image.base.index) });
  }

  reset(base: Position) {
    this.write({ base, entries: [] });
  }
}
