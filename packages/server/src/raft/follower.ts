import type { RaftLog } from './log.js';
import { MAX_BATCH_BYTES, type MessageOf, wireBytes } from './messages.js';
import type { Outbox } from './outbox.js';

/** What a node does while it follows one leader in one term. */
export class Follower {
  /** The log is known to equal the leader's up to here. */
  private matchIndex = 0;
  private entriesToAck = false;
  private roundToAnswer = 0;
  private commands: Uint8Array[] = [];
  private commandBytes = 0;
  private readIds: number[] = [];

  constructor(
    readonly leader: number,
    private readonly log: RaftLog,
    private readonly outbox: Outbox,
  ) {}

  propose(command: Uint8Array): void {
    if (this.commandBytes + wireBytes(command) > MAX_BATCH_BYTES) this.forwardCommands();
    this.commands.push(command);
    this.commandBytes += wireBytes(command);
  }

  read(id: number): void {
    this.readIds.push(id);
  }

  onAppend(append: MessageOf<'append'>): void {
    const log = this.log;
    const { previous, entries } = append;
    if (!log.holds(previous)) {
      this.reject(append);
      return;
    }
    const firstIndex = previous.index + 1;
    const known = entries.findIndex(({ term }, offset) => !log.holds({ index: firstIndex + offset, term }));
    if (known >= 0) {
      // Only a deposed leader contradicts a committed entry. It is ignored, and steps down when it gets no answers.
      if (firstIndex + known <= log.commitIndex) return;
      log.append(firstIndex + known, entries.slice(known));
    }
    this.matchIndex = Math.max(this.matchIndex, previous.index + entries.length);
    log.commit(Math.min(append.commit, this.matchIndex));
    this.entriesToAck ||= entries.length > 0;
    this.roundToAnswer = Math.max(this.roundToAnswer, append.round);
  }

  flush(): void {
    this.forwardCommands();
    if (this.readIds.length > 0) {
      this.outbox.send(this.leader, { type: 'read', ids: this.readIds });
      this.readIds = [];
    }
    const { recovering } = this.log.state;
    if (this.roundToAnswer > 0) {
      // This answer claims only entries that are durable already, so heartbeats and reads need not wait for a slow
      // disk.
      const index = Math.min(this.matchIndex, this.log.durableIndex);
      this.outbox.answer(this.leader, { type: 'ack', index, round: this.roundToAnswer, recovering });
    }
    if (this.entriesToAck) {
      this.outbox.sendWhenDurable(this.leader, {
        type: 'ack',
        index: this.matchIndex,
        round: 0,
        recovering,
      });
    }
    this.roundToAnswer = 0;
    this.entriesToAck = false;
  }

  private reject({ previous, round, rewinds, compacted }: MessageOf<'append'>): void {
    if (compacted) this.outbox.requestSnapshot(this.leader);
    const hint = this.log.latestAgreement({ index: previous.index - 1, term: previous.term });
    const { recovering } = this.log.state;
    this.outbox.answer(this.leader, { type: 'reject', hint, round, rewinds, recovering });
  }

  private forwardCommands(): void {
    if (this.commands.length === 0) return;
    this.outbox.send(this.leader, { type: 'propose', commands: this.commands });
    this.commands = [];
    this.commandBytes = 0;
  }
}
