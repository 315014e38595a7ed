import type { Entry, Message } from '../../src/raft/index.js';
import { blank, type Image } from './disk.js';
import { flagged, type Group, Machine, seeded } from './machine.js';
import { Referee } from './referee.js';

/** Time passes in steps, several to a tick, so that nodes tick out of phase. */
const STEPS_PER_TICK = 3;

const SHAPES = [
  [1, 1],
  [2, 2],
  [3, 2],
  [3, 2],
  [4, 3],
  [5, 3],
  [5, 4],
  [7, 4],
  [7, 5],
  [7, 5],
  [7, 5],
];

const CALM = { loss: 0, repeats: 0, stragglers: 0, delaySteps: 1, syncChance: 0.7 };

/**
 * A node that has lost its state. It counts as damaged until it has durably applied a command that it proposed since.
 */
interface Damage {
  silent: boolean;
  proof: Uint8Array;
  proofIndex: number;
}

/** A cluster under load and under faults, all drawn from one seed. */
export class Simulation {
  readonly referee = new Referee();
  readonly counts = { reads: 0, snapshots: 0, crashes: 0, flaggedLosses: 0, silentLosses: 0 };
  private readonly random: () => number;
  private readonly group: Group;
  private readonly machines: Machine[];
  private readonly backups: Image[];
  private readonly damage = new Map<number, Damage>();
  private readonly agenda = new Map<number, (() => void)[]>();
  private readonly frozen = new Set<number>();
  private readonly lastRead: number[] = [];
  private isCut: (from: number, to: number) => boolean = () => false;
  private weather = CALM;
  private now = 0;

  constructor(seed: number) {
    this.random = seeded(seed);
    const [nodes, quorum] = SHAPES[seed % SHAPES.length];
    this.group = { nodes, quorum, random: this.random };
    this.machines = Array.from({ length: nodes }, (_, id) => new Machine(id, this.group));
    this.backups = this.machines.map(() => blank);
  }

  storm(ticks: number) {
    const faultChance = this.pick([0.02, 0.05, 0.15]);
    for (let step = 0; step < ticks * STEPS_PER_TICK; step++) {
      if (this.chance(faultChance)) this.fault();
      this.step();
    }
  }

  /** Ends the faults, except that spare nodes may stay down. The rest must commit, read and recover. */
  calm(maxTicks: number) {
    this.heal();
    const { nodes, quorum } = this.group;
    while (this.damage.size === 0 && this.frozen.size < nodes - quorum) this.frozen.add(this.below(nodes));
    const commits = this.referee.committed.length;
    const firstRead = this.referee.beginRead();
    const isWell = ({ id, applied }: Machine) =>
      this.frozen.has(id) ||
      (applied.index > commits && this.lastRead[id] > firstRead && !this.damage.has(id));
    for (let step = 0; step < maxTicks * STEPS_PER_TICK; step++) {
      if (this.machines.every(isWell)) return;
      this.step();
    }
    throw new Error(`no progress within ${maxTicks} ticks of calm`);
  }

  private step() {
    this.now++;
    for (const event of this.agenda.get(this.now) ?? []) event();
    this.agenda.delete(this.now);
    for (const machine of this.machines) if (!this.frozen.has(machine.id)) this.turn(machine);
  }

  private turn(machine: Machine) {
    const { id, raft } = machine;
    const damage = this.damage.get(id);
    if ((this.now + id) % STEPS_PER_TICK === 0) raft.tick();
    if (this.chance(0.05)) raft.propose(damage?.proof ?? new Uint8Array(1));
    if (this.chance(0.1)) raft.readIndex(this.referee.beginRead());
    while (machine.unsynced.length > 0 && this.chance(this.weather.syncChance)) this.post(machine.sync());
    this.apply(machine);
    if (this.chance(0.02)) raft.compact(Math.max(0, machine.applied.index - this.below(8)));
    if (
      damage &&
      !machine.disk.durable.state.recovering &&
      machine.disk.durable.applied.index >= damage.proofIndex
    ) {
      this.damage.delete(id);
    }

    const { send, reads, snapshotFrom } = machine.ready();
    this.post(send);
    for (const read of reads) {
      this.referee.endRead(read.id, read.index);
      this.lastRead[id] = Math.max(this.lastRead[id] ?? 0, read.id);
      this.counts.reads++;
    }
    if (snapshotFrom !== null) this.fetchSnapshot(machine, snapshotFrom);
    this.referee.inspect(machine);
  }

  private apply(machine: Machine) {
    const damage = this.damage.get(machine.id);
    for (const { index, entry } of machine.apply()) {
      if (index > this.referee.committed.length) this.checkDurable(index, entry);
      this.referee.applied(machine, index, entry);
      if (entry.data !== damage?.proof) continue;
      damage.proofIndex = Math.min(damage.proofIndex, index);
      machine.raft.markRecovered();
    }
  }

  private checkDurable(index: number, entry: Entry) {
    const holders = this.machines.filter(({ id, disk }) => {
      const { base, entries } = disk.durable;
      return this.damage.has(id) || index <= base.index || entries[index - base.index - 1] === entry;
    });
    if (holders.length < this.group.quorum)
      throw new Error(`entry ${index} committed on ${holders.length} disks`);
  }

  private fetchSnapshot(machine: Machine, from: number) {
    this.after(this.delay(), () => {
      const snapshot = this.machines[from].applied;
      this.after(this.delay(), () => machine.install(snapshot));
      this.counts.snapshots++;
    });
  }

  private post(messages: Message[]) {
    for (const message of messages) {
      if (this.isCut(message.from, message.to) || this.chance(this.weather.loss)) continue;
      const deliver = () => {
        if (this.frozen.has(message.to)) return;
        const machine = this.machines[message.to];
        machine.raft.step(message);
        if (machine.leads) this.referee.inspect(machine);
      };
      do this.after(this.delay(), deliver);
      while (this.chance(this.weather.repeats));
    }
  }

  private fault() {
    const leader = this.machines.findLast(({ leads }) => leads);
    const { id } = leader && this.chance(0.4) ? leader : this.pick(this.machines);
    const side = this.machines.map((other) => other.id === id || this.chance(0.2));
    const links = this.machines.map(() => this.machines.map(() => this.chance(0.25)));
    this.pick([
      () => this.heal(),
      () => this.heal(),
      () => this.changeWeather(),
      () => this.changeWeather(),
      () => this.cut((from, to) => side[from] !== side[to]),
      () => this.cut((from, to) => side[from] && !side[to]),
      () => this.cut((from, to) => !side[from] && side[to]),
      () => this.cut((from, to) => links[from][to]),
      () => this.frozen.add(id),
      () => this.reportDown(id),
      () => this.reportDown(id),
      () => this.crash(id),
      () => this.crash(id),
      () => this.chance(0.2) && this.machines.map((machine) => this.crash(machine.id)),
      () => this.backups.splice(id, 1, this.machines[id].disk.durable),
      () => this.loseState(id, false),
      () => this.loseState(id, true),
    ])();
  }

  private heal() {
    this.cut(() => false);
    this.frozen.clear();
    this.weather = CALM;
  }

  private cut(isCut: (from: number, to: number) => boolean) {
    this.isCut = isCut;
  }

  private changeWeather() {
    this.weather = {
      loss: this.pick([0, 0.05, 0.3]),
      repeats: this.pick([0, 0.2]),
      stragglers: this.pick([0, 0.05, 0.3]),
      delaySteps: this.pick([1, 3, 10]),
      syncChance: this.pick([0.05, 0.3, 0.9]),
    };
  }

  private reportDown(id: number) {
    for (const { raft } of this.machines) if (this.chance(0.9)) raft.peerDown(id);
  }

  /** Some of the writes that were being synced survive. */
  private crash(id: number) {
    const { disk, unsynced } = this.machines[id];
    this.restart(id, this.pick([disk.durable, disk.durable, ...unsynced.map(({ image }) => image)]));
    const damage = this.damage.get(id);
    if (damage) this.damage.set(id, { ...damage, proof: new Uint8Array(1), proofIndex: Infinity });
    this.counts.crashes++;
  }

  /** Wipes or rolls back a node, but never more nodes than the cluster promises to survive. */
  private loseState(id: number, silent: boolean) {
    const { nodes, quorum } = this.group;
    const others = [...this.damage].filter(([node]) => node !== id);
    const anySilent = silent || others.some(([, damage]) => damage.silent);
    const flaggedLimit = Math.floor(nodes / 2);
    if (others.length >= (anySilent ? Math.min(flaggedLimit, 2 * quorum - nodes - 1) : flaggedLimit)) return;
    const image = this.pick([blank, this.backups[id], this.backups[id]]);
    this.restart(id, silent ? image : flagged(image));
    this.damage.set(id, { silent, proof: new Uint8Array(1), proofIndex: Infinity });
    this.counts[silent ? 'silentLosses' : 'flaggedLosses']++;
  }

  private restart(id: number, image: Image) {
    this.machines[id] = new Machine(id, this.group, image);
    if (this.chance(0.5)) this.reportDown(id);
  }

  private after(steps: number, event: () => void) {
    const events = this.agenda.get(this.now + steps);
    if (events) events.push(event);
    else this.agenda.set(this.now + steps, [event]);
  }

  private delay() {
    return 1 + this.below(this.chance(this.weather.stragglers) ? 200 : this.weather.delaySteps);
  }

  private below(limit: number) {
    return Math.floor(this.random() * limit);
  }

  private chance(probability: number) {
    return this.random() < probability;
  }

  private pick<T>(choices: readonly T[]) {
    return choices[this.below(choices.length)];
  }
}
