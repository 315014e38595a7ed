import { type Message, messageSchema } from '../../src/raft/index.js';
import type { Image } from './disk.js';
import { type Group, Machine, seeded } from './machine.js';

/** A cluster for scenarios: messages and syncs take no time, except where the test says otherwise. */
export class Cluster {
  readonly machines: Machine[];
  /** Nodes that neither tick nor receive. */
  readonly frozen = new Set<number>();
  /** Nodes whose syncs do not complete. */
  readonly stalled = new Set<number>();
  readonly reads: { node: number; id: number; index: number }[] = [];
  readonly snapshotRequests: { node: number; from: number }[] = [];
  delivered: Message[] = [];
  dropped: Message[] = [];
  drop: (message: Message) => boolean = () => false;
  private readonly group: Group;

  constructor(nodes = 7, quorum = 5, seed = 1) {
    this.group = { nodes, quorum, random: seeded(seed) };
    this.machines = Array.from({ length: nodes }, (_, id) => new Machine(id, this.group));
  }

  /** A cluster that node 0 leads in term 1, with its opening entry committed. */
  static led(nodes = 7, quorum = 5, seed = 1) {
    const cluster = new Cluster(nodes, quorum, seed);
    cluster.campaign(0);
    cluster.transcript();
    return cluster;
  }

  node(id: number) {
    return this.machines[id].raft;
  }

  disk(id: number) {
    return this.machines[id].disk;
  }

  leaders() {
    return this.machines.filter(({ id, leads }) => leads && !this.frozen.has(id)).map(({ id }) => id);
  }

  commits() {
    return this.machines.map(({ raft }) => raft.commitIndex);
  }

  /** A node's entries, each as `term:text`. */
  log(id: number) {
    return this.disk(id).image.entries.map(({ term, data }) => `${term}:${Buffer.from(data)}`);
  }

  /** The messages delivered since the last call, one line each. */
  transcript() {
    return this.delivered.splice(0).map(describe);
  }

  freeze(...ids: number[]) {
    for (const id of ids) this.frozen.add(id);
  }

  /** Cuts the links between these nodes and the rest. */
  isolate(...ids: number[]) {
    this.drop = ({ from, to }) => ids.includes(from) !== ids.includes(to);
  }

  heal() {
    this.drop = () => false;
    this.frozen.clear();
    this.stalled.clear();
  }

  restart(id: number, image: Image = this.disk(id).durable) {
    this.machines[id] = new Machine(id, this.group, image);
  }

  propose(id: number, ...commands: string[]) {
    for (const command of commands) this.node(id).propose(Buffer.from(command));
    this.settle();
  }

  /** Makes every follower give up on its leader, and lets time pass for one node only. */
  campaign(id: number) {
    for (const { raft } of this.machines) if (raft.leader !== null) raft.peerDown(raft.leader);
    for (let ticks = 0; ticks < 24 && !this.machines[id].leads; ticks++) {
      this.node(id).tick();
      this.settle();
    }
  }

  tick(count = 1) {
    for (let ticks = 0; ticks < count; ticks++) {
      for (const { id, raft } of this.machines) if (!this.frozen.has(id)) raft.tick();
      this.settle();
    }
  }

  ticksUntil(condition: () => boolean) {
    for (let ticks = 0; ticks < 500; ticks++) {
      if (condition()) return ticks;
      this.tick();
    }
    throw new Error(`still false after 500 ticks: ${condition}`);
  }

  settle() {
    for (let turns = 0; turns < 1000; turns++) {
      const running = this.machines.filter(({ id }) => !this.frozen.has(id));
      const messages = running.flatMap((machine) => this.turn(machine));
      const syncing = running.filter(({ id, unsynced }) => unsynced.length > 0 && !this.stalled.has(id));
      messages.push(...syncing.flatMap((machine) => machine.sync()));
      if (messages.length === 0 && syncing.length === 0) return;
      for (const message of messages) this.deliver(message);
    }
    throw new Error('the nodes never stop talking');
  }

  private turn(machine: Machine) {
    const node = machine.id;
    machine.apply();
    const { send, reads, snapshotFrom } = machine.ready();
    this.reads.push(...reads.map((read) => ({ node, ...read })));
    if (snapshotFrom !== null) this.snapshotRequests.push({ node, from: snapshotFrom });
    return send;
  }

  private deliver(message: Message) {
    if (this.frozen.has(message.to) || this.drop(message)) {
      this.dropped.push(message);
      return;
    }
    this.delivered.push(message);
    this.node(message.to).step(messageSchema.parse(message));
  }
}

function describe(message: Message) {
  return `${message.from}>${message.to} ${summary(message)}`;
}

function summary(message: Message) {
  switch (message.type) {
    case 'campaign':
      return message.preVote ? 'pre-vote?' : `vote in term ${message.term}?`;
    case 'append': {
      const { previous, entries, commit, round } = message;
      const texts = entries.map(({ data }) => Buffer.from(data).toString() || 'no-op');
      return `after ${previous.index} [${texts.join(' ')}] commit ${commit}${round > 0 ? ', answer now' : ''}`;
    }
    case 'ack':
    case 'readable':
      return `${message.type} ${message.index}`;
    case 'reject':
      return `reject, try ${message.hint.index}`;
    default:
      return message.type;
  }
}
