import { type Message, type Position, Raft, type Ready } from '../../src/raft/index.js';
import { blank, Disk, type Image } from './disk.js';

export const ELECTION_TICKS = 16;
export const HEARTBEAT_TICKS = 4;

export interface Group {
  nodes: number;
  quorum: number;
  random: () => number;
}

/** A 32-bit generator: a Weyl sequence through an integer hash. */
export function seeded(seed: number) {
  let state = Math.imul(seed, 0x2c1b3c6d);
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let bits = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
}

export function flagged(image: Image): Image {
  return { ...image, state: { ...image.state, recovering: true } };
}

/** One run of a node's process: Raft, a disk that syncs when told to, and the driver between them. */
export class Machine {
  readonly disk: Disk;
  readonly raft: Raft;
  readonly unsynced: { ready: Ready; image: Image }[] = [];

  constructor(
    readonly id: number,
    group: Group,
    image = blank,
  ) {
    this.disk = new Disk(image);
    this.raft = new Raft({
      ...group,
      id,
      storage: this.disk,
      applied: image.applied.index,
      electionTicks: ELECTION_TICKS,
      heartbeatTicks: HEARTBEAT_TICKS,
    });
  }

  get leads() {
    return this.raft.leader === this.id;
  }

  get applied() {
    return this.disk.image.applied;
  }

  ready() {
    const ready = this.raft.ready();
    if (ready.needsSync) this.unsynced.push({ ready, image: this.disk.image });
    return ready;
  }

  /** Completes the oldest sync, and returns the messages that waited for it. */
  sync(): Message[] {
    const oldest = this.unsynced.shift();
    if (!oldest) return [];
    this.disk.durable = oldest.image;
    this.raft.persisted(oldest.ready.syncPoint);
    return oldest.ready.sendWhenDurable;
  }

  apply() {
    const applied = [];
    for (let index = this.applied.index + 1; index <= this.raft.commitIndex; index++) {
      const entry = this.disk.entry(index);
      this.disk.write({ applied: { index, term: entry.term } });
      applied.push({ index, entry });
    }
    return applied;
  }

  install(snapshot: Position) {
    if (snapshot.index <= this.applied.index) return;
    this.disk.write({ applied: snapshot });
    this.raft.restore(snapshot);
  }
}
