import type { Entry, RaftLog } from './log.js';
import type { MessageOf } from './messages.js';
import type { Outbox } from './outbox.js';

/** No further batch goes to a follower that has this much unacknowledged. */
export const MAX_IN_FLIGHT_BYTES = 2 * 1024 * 1024;

/** Once this many commits have gathered, a follower is told at once, so it applies them while clients prepare more. */
const EAGER_COMMITS = 16;

/**
 * Sends a leader's log to one follower. It runs ahead of the acknowledgements and needs no timer: every heartbeat
 * names the last entry sent, so a follower that missed any entry rejects the heartbeat.
 */
export class Progress {
  private sentIndex: number;
  private sentCommit = 0;
  private awaitedIndex = 0;
  private inFlight: { lastIndex: number; bytes: number }[] = [];
  private inFlightBytes = 0;
  private rewinds = 0;
  /** While probing, no entries are sent until the follower confirms that it has `sentIndex`. */
  private probing = false;
  private probeDue = false;

  constructor(
    private readonly to: number,
    private readonly log: RaftLog,
    private readonly outbox: Outbox,
  ) {
    this.sentIndex = log.last.index;
  }

  get hasBeenSentAll(): boolean {
    return !this.probing && this.sentIndex === this.log.last.index;
  }

  /**
   * Notes that a client of the follower waits for this entry. Until it commits, the follower hears of each commit
   * at once.
   */
  awaits(index: number): void {
    this.awaitedIndex = index;
  }

  acknowledge(index: number): void {
    while (this.inFlight[0] && this.inFlight[0].lastIndex <= index) {
      this.inFlightBytes -= this.inFlight[0].bytes;
      this.inFlight.shift();
    }
    if (index < this.sentIndex) return;
    this.sentIndex = index;
    this.probing = false;
  }

  /**
   * Whether a rejection came after the last rewind. One gap makes a follower reject every append that was in flight.
   */
  isCurrent(rejection: MessageOf<'reject'>): boolean {
    return rejection.rewinds === this.rewinds;
  }

  rewind(index: number): void {
    // The same probe is not repeated at once, since a follower that waits for a snapshot would reject it again.
    this.probeDue = !this.probing || index < this.sentIndex;
    this.probing = true;
    this.rewinds++;
    this.sentIndex = index;
    this.sentCommit = 0;
    this.inFlight = [];
    this.inFlightBytes = 0;
  }

  /**
   * Sends the entries and heartbeats that are due. A few commits that nobody awaits are announced with the next of
   * those. The last is announced at once, since reads of its key wait at the follower until it is.
   */
  flush(round: number, heartbeat: boolean): void {
    const { base, last, commitIndex } = this.log;
    if (this.sentIndex < base.index) this.rewind(base.index);
    let question = heartbeat || this.probeDue ? round : 0;
    this.probeDue = false;

    while (!this.probing && this.sentIndex < last.index && this.inFlightBytes < MAX_IN_FLIGHT_BYTES) {
      const { entries, bytes } = this.log.batch(this.sentIndex + 1);
      this.send(entries, question);
      this.inFlight.push({ lastIndex: this.sentIndex, bytes });
      this.inFlightBytes += bytes;
      question = 0;
    }
    const untold = this.probing ? 0 : Math.min(commitIndex, this.sentIndex) - this.sentCommit;
    const isAwaited = untold > 0 && (this.sentCommit < this.awaitedIndex || commitIndex === last.index);
    if (question > 0 || isAwaited || untold >= EAGER_COMMITS) this.send([], question);
  }

  private send(entries: Entry[], round: number): void {
    const previous = this.log.at(this.sentIndex);
    this.sentIndex += entries.length;
    this.sentCommit = Math.min(this.log.commitIndex, this.sentIndex);
    this.outbox.send(this.to, {
      type: 'append',
      previous,
      entries,
      commit: this.sentCommit,
      round,
      rewinds: this.rewinds,
      compacted: previous.index === this.log.base.index,
    });
  }
}
