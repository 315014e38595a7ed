// Puts reads in the trail. A read is not in the log, and its client may be modified, so each node that serves one notes
// it. The leader reports its notes soon. The others wait, and skip those that they see reported meanwhile. So a read is in
// the trail once, even if its client kept away from the leader.
import type { Cancel } from '@rdcds/platform';
import { KIB, Refusal, SINCE_FORMAT, SYSTEM_KEY } from '@rdcds/protocol';
import { MAX_READS_PER_REPORT, type ReadRow } from '../catalog/entries.js';
import type { NodeContext } from '../context.js';
import type { Replica } from '../replication/replica.js';

/** Each report costs every node a sync of its disk, during which it serves no read. So they are few, and large. */
const LEADER_WAIT_MS = 1000;
const REPORT_BYTES = 768 * KIB;
const SMALL_REPORT_READS = 128;
const FOLLOWER_WAIT_MS = 2000;
/** Followers take turns, so that the first one's report spares the others theirs. */
const TURN_MS = 250;
const MAX_UNREPORTED = 65_536;
/** A note is kept for at least this long, or for this many more, so that a read's later segments add no entry. */
const REMEMBER_MS = 30_000;
const REMEMBER_READS = 4096;

/** There are many, and they live long enough to be costly to the collector. So each is one flat object of small numbers. */
interface Note {
  by: string;
  key: string;
  id: string;
  version: number;
  /** By the node's monotonic clock. */
  notedMs: number;
  /** The time of day less `timeBase`, which keeps it small. */
  time: number;
  isReported: boolean;
}

export class ReadReports {
  /** In the order of their arrival. Some may have been reported since. */
  private queue: Note[] = [];
  private notes = new Map<string, Note>();
  private olderNotes = new Map<string, Note>();
  private rotatedMs = 0;
  private timeBase = 0;
  private keepersReads = 0;
  private timer: Cancel | undefined;
  private reporting: Promise<void> = Promise.resolve();

  constructor(
    private readonly context: NodeContext,
    private readonly replica: Replica,
  ) {
    replica.onReads = (reads) => this.markReported(reads);
  }

  /** Call it before any byte is sent. `id` is the client's name for the whole read. */
  note(by: string, key: string, id: string, version: number): void {
    const { catalog, runtime } = this.context;
    if (key === SYSTEM_KEY || catalog.format < SINCE_FORMAT.trail) return;
    if (this.queue.length >= MAX_UNREPORTED) {
      // A node that is cut off cannot report. A read also needs nodes that are not, and they will.
      if (this.replica.raft.leader === null) return;
      throw new Refusal('BUSY', 'overloaded');
    }
    const notedMs = Math.floor(runtime.now());
    this.forgetOld(notedMs);
    if (this.queue.length === 0) this.timeBase = runtime.wallTime();
    const time = Math.round(runtime.wallTime() - this.timeBase);
    const note = { by, key, id, version, notedMs, time, isReported: false };
    if (this.remember(note) !== note) return;
    this.queue.push(note);
    this.schedule();
  }

  /**
   * Call it after a read of the keeper's. Those come by the thousand, and every node stands still while it applies a report.
   * Many small ones slow the keeper a little, where a large one would delay users.
   */
  reportEarly(): void {
    const { context, replica } = this;
    if (++this.keepersReads % SMALL_REPORT_READS === 0 && replica.raft.leader === context.node)
      context.background(() => this.tryToReport(context.runtime.now()));
  }

  /** Resolves once every read that this node has served so far is in its catalog. */
  flush(): Promise<void> {
    return this.reportUpTo(this.context.runtime.now());
  }

  private schedule(): void {
    const { context, replica } = this;
    const report = async (): Promise<void> => {
      const isLeader = replica.raft.leader === context.node;
      const waitMs = isLeader ? LEADER_WAIT_MS : FOLLOWER_WAIT_MS + context.node * TURN_MS;
      const nowMs = context.runtime.now();
      if (this.dueBy(nowMs - waitMs).length > 0)
        await this.tryToReport(isLeader ? nowMs : nowMs - FOLLOWER_WAIT_MS);
      this.timer = undefined;
      if (this.queue.length > 0) this.schedule();
    };
    this.timer ??= context.runtime.after(TURN_MS, () => context.background(report), true);
  }

  private tryToReport(limitMs: number): Promise<void> {
    return this.reportUpTo(limitMs).catch((error: unknown) => {
      // A refusal means that there was no quorum, and the next turn tries again.
      if (!(error instanceof Refusal)) throw error;
    });
  }

  /** Reports the reads that were noted by then. One report is under way at a time, or a read could be in two. */
  private reportUpTo(limitMs: number): Promise<void> {
    const { context, replica } = this;
    const { node, runtime } = context;
    const report = async (): Promise<void> => {
      if (this.dueBy(limitMs).length > 0) await replica.barrier();
      for (let due = this.dueBy(limitMs); due.length > 0; due = this.dueBy(limitMs)) {
        // The notes are by this node's clock, which may be wrong.
        const base = this.timeBase + replica.clock.timeOfProposal - runtime.wallTime();
        const reads = due.map(
          ({ time, by, key, id, version }): ReadRow => [
            Math.max(0, Math.round(base + time)),
            by,
            key,
            id,
            version,
          ],
        );
        await replica.propose({ type: 'reads', node, id: Math.floor(runtime.random() * 2 ** 32), reads });
        for (const note of due) note.isReported = true;
      }
    };
    this.reporting = this.reporting.then(report, report);
    return this.reporting;
  }

  private dueBy(limitMs: number): Note[] {
    this.queue = this.queue.filter(({ isReported }) => !isReported);
    const due: Note[] = [];
    let bytes = 0;
    for (const note of this.queue) {
      if (note.notedMs > limitMs || due.length === MAX_READS_PER_REPORT || bytes > REPORT_BYTES) break;
      // A character takes up to three bytes, and the two numbers and the framing fewer than 32.
      bytes += 3 * (note.by.length + note.key.length + note.id.length) + 32;
      due.push(note);
    }
    return due;
  }

  private markReported(reads: readonly ReadRow[]): void {
    this.forgetOld(this.context.runtime.now());
    // A read that this node has not served yet is remembered too, since it may still be asked for its share.
    for (const [, by, key, id, version] of reads)
      this.remember({ by, key, id, version, notedMs: 0, time: 0, isReported: true }).isReported = true;
  }

  /** Returns the note that there is of the same read, or else keeps this one and returns it. */
  private remember(note: Note): Note {
    const { by, key, id, version } = note;
    // An id nearly always tells reads apart, and is much cheaper to look up than the whole read.
    let name = id;
    let known = this.notes.get(name) ?? this.olderNotes.get(name);
    if (known && !isSameRead(known, note)) {
      name = JSON.stringify([by, key, id, version]);
      known = this.notes.get(name) ?? this.olderNotes.get(name);
    }
    if (known && isSameRead(known, note)) return known;
    this.notes.set(name, note);
    return note;
  }

  private forgetOld(nowMs: number): void {
    const ageMs = nowMs - this.rotatedMs;
    // A note must stay until its report may have come, which takes longer while many wait.
    if (ageMs < REMEMBER_MS && this.notes.size < REMEMBER_READS + 2 * this.queue.length) return;
    this.olderNotes = ageMs < 2 * REMEMBER_MS || this.queue.length > 0 ? this.notes : new Map();
    [this.notes, this.rotatedMs] = [new Map(), nowMs];
  }
}

function isSameRead(a: Note, b: Note): boolean {
  return a.id === b.id && a.key === b.key && a.by === b.by && a.version === b.version;
}
