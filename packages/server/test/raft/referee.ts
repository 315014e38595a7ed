import type { Entry } from '../../src/raft/index.js';
import type { Machine } from './machine.js';

/** Sees every node at once, forgets nothing, and throws when one of Raft's promises is broken. */
export class Referee {
  readonly committed: Entry[] = [];
  private readonly leaders = new Map<number, Machine>();
  private readonly entries = new Map<string, { data: Uint8Array; previousTerm: number }>();
  private readonly checkedLogs = new WeakSet<readonly Entry[]>();
  private readonly readFloors: number[] = [];
  /**
   * For each entry, the term in which some node first applied it. Every leader of a later term must hold that entry.
   */
  private readonly commitTerms: number[] = [];

  get elections() {
    return this.leaders.size;
  }

  inspect(machine: Machine) {
    if (machine.leads) this.checkLeader(machine);
    const { base, entries } = machine.disk.image;
    if (this.checkedLogs.has(entries)) return;
    this.checkedLogs.add(entries);
    // If every entry has the same data and predecessor on all nodes, then their whole logs match up to it.
    for (const [offset, { term, data }] of entries.entries()) {
      const key = `${base.index + offset + 1} of term ${term}`;
      const previousTerm = (entries[offset - 1] ?? base).term;
      const first = this.entries.get(key);
      if (!first) this.entries.set(key, { data, previousTerm });
      else if (first.data !== data || first.previousTerm !== previousTerm)
        throw new Error(`logs differ at ${key}`);
    }
  }

  applied(machine: Machine, index: number, entry: Entry) {
    this.committed[index - 1] ??= entry;
    this.commitTerms[index - 1] ??= machine.raft.term;
    if (this.committed[index - 1].data !== entry.data) throw new Error(`committed entry ${index} changed`);
  }

  beginRead() {
    return this.readFloors.push(this.committed.length) - 1;
  }

  endRead(id: number, index: number) {
    if (index < this.readFloors[id]) throw new Error(`read at ${index} after commit ${this.readFloors[id]}`);
    if (index > this.committed.length) throw new Error(`read at ${index}, which is not committed`);
  }

  private checkLeader(machine: Machine) {
    const { raft, disk } = machine;
    const known = this.leaders.get(raft.term);
    if (known === machine) return;
    if (known) throw new Error(`two leaders in term ${raft.term}`);
    this.leaders.set(raft.term, machine);
    for (let index = disk.base().index + 1; index <= this.committed.length; index++) {
      if (this.commitTerms[index - 1] >= raft.term) continue;
      if (index > disk.lastIndex() || disk.entry(index).data !== this.committed[index - 1].data) {
        throw new Error(`the leader of term ${raft.term} lacks committed entry ${index}`);
      }
    }
  }
}
