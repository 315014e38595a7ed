import { MAX_BATCH_BYTES, type MessageOf, wireBytes } from './messages.js';
import type { Outbox } from './outbox.js';
import type { Store } from './store.js';

/** What a node does while it follows one leader in one term. */
export class Follower {
  readonly leader: number;
  readonly #store: Store;
  readonly #outbox: Outbox;
  /** The log is known to equal the leader's up to here. */
  #matchIndex = 0;
  #entriesToAck = false;
  #roundToAnswer = 0;
  #commands: Uint8Array[] = [];
  #commandBytes = 0;
  #readIds: number[] = [];

  constructor(leader: number, store: Store, outbox: Outbox) {
    this.leader = leader;
    this.#store = store;
    this.#outbox = outbox;
  }

  propose(command: Uint8Array): void {
    if (this.#commandBytes + wireBytes(command) > MAX_BATCH_BYTES) this.#forwardCommands();
    this.#commands.push(command);
    this.#commandBytes += wireBytes(command);
  }

  read(id: number): void {
    this.#readIds.push(id);
  }

  onAppend(append: MessageOf<'append'>): void {
    const store = this.#store;
    const { previous, entries } = append;
    if (!store.holds(previous)) {
      this.#reject(append);
      return;
    }
    const firstIndex = previous.index + 1;
    const known = entries.findIndex(({ term }, offset) => !store.holds({ index: firstIndex + offset, term }));
    if (known >= 0) {
      // Only a deposed leader contradicts a committed entry. Without answers, it steps down.
      if (firstIndex + known <= store.commitIndex) return;
      store.append(firstIndex + known, entries.slice(known));
    }
    this.#matchIndex = Math.max(this.#matchIndex, previous.index + entries.length);
    store.commit(Math.min(append.commit, this.#matchIndex));
    this.#entriesToAck ||= entries.length > 0;
    this.#roundToAnswer = Math.max(this.#roundToAnswer, append.round);
  }

  flush(): void {
    this.#forwardCommands();
    if (this.#readIds.length > 0) {
      this.#outbox.send(this.leader, { type: 'read', ids: this.#readIds });
      this.#readIds = [];
    }
    const { recovering } = this.#store.state;
    if (this.#roundToAnswer > 0) {
      // Claiming only what is durable already lets heartbeats and reads overtake a slow disk.
      const index = Math.min(this.#matchIndex, this.#store.durableIndex);
      this.#outbox.answer(this.leader, { type: 'ack', index, round: this.#roundToAnswer, recovering });
    }
    if (this.#entriesToAck) {
      this.#outbox.sendWhenDurable(this.leader, {
        type: 'ack',
        index: this.#matchIndex,
        round: 0,
        recovering,
      });
    }
    this.#roundToAnswer = 0;
    this.#entriesToAck = false;
  }

  #reject({ previous, round, rewinds, compacted }: MessageOf<'append'>): void {
    if (compacted) this.#outbox.requestSnapshot(this.leader);
    const hint = this.#store.latestAgreement({ index: previous.index - 1, term: previous.term });
    const { recovering } = this.#store.state;
    this.#outbox.answer(this.leader, { type: 'reject', hint, round, rewinds, recovering });
  }

  #forwardCommands(): void {
    if (this.#commands.length === 0) return;
    this.#outbox.send(this.leader, { type: 'propose', commands: this.#commands });
    this.#commands = [];
    this.#commandBytes = 0;
  }
}
