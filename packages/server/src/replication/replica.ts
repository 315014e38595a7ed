// Connects Raft to the disk, the peers and the catalog. Entries are applied in order, each in the same transaction
// as its effect on the shares. A message that promises durability waits for the flush.
import { within } from '@rdcds/platform';
import { MIB, type Outcome, quorumOf, Refusal } from '@rdcds/protocol';
import type { BackupOrder, LogCommand, ReadRow } from '../catalog/entries.js';
import type { NodeContext } from '../context.js';
import { invariant } from '../invariant.js';
import { Raft } from '../raft/index.js';
import type { ShareStore } from '../shares/share-store.js';
import { AgreedClock } from './agreed-clock.js';
import type { CatalogPair } from './catalog-pair.js';
import { Distances } from './distances.js';
import type { ClockMessage, PeerMessage, SendToPeer } from './peer-messages.js';
import { decodeProposal, encodeProposal, formatOfEntry, isValidProposal } from './proposal.js';
import { SnapshotReceiver, SnapshotSender } from './snapshots.js';
import type { StoredLog } from './stored-log.js';
import { Ticker } from './ticker.js';
import { Unapplied } from './unapplied.js';
import { QuorumRequests, Waiters } from './waiting.js';

const ELECTION_TICKS = 16;
const HEARTBEAT_TICKS = 6;
const MAX_ENTRY_BYTES = MIB;
const MAX_APPLIES_PER_TURN = 512;
const CATCH_UP_MS = 2000;
const RECENT_MS = 1000;
/** A node that has been out of touch for this long may lack a revocation, so it catches up before it shows a record. */
const OUT_OF_TOUCH_MS = 3000;
const SETTLE_MS = 500;
/** Leading may be what made a node slow, as on a thin link. Without this pause the lead could go round for ever. */
const AFTER_HANDOVER_MS = 600_000;

export interface ReplicaOptions {
  log: StoredLog;
  catalogs: CatalogPair;
  shares: ShareStore;
  /** Called in the same turn as the entry is applied, so that the node's rows are exactly those of that entry. */
  onBackup(order: BackupOrder): void;
  send: SendToPeer;
  acceptLoss: boolean;
  logEntries: number;
  snapshotPageRows: number;
}

/** Drives Raft: stores and sends what it asks for, and applies what it commits. */
export class Replica {
  readonly raft: Raft;
  readonly waiters: Waiters;
  readonly clock: AgreedClock;
  /** Called as each report of reads is applied, whichever node made it. */
  onReads: ((reads: readonly ReadRow[]) => void) | undefined;
  private readonly proposals: QuorumRequests<Outcome>;
  private readonly reads: QuorumRequests<number>;
  private readonly sender: SnapshotSender;
  private readonly receiver: SnapshotReceiver;
  private readonly distances: Distances;
  private readonly unapplied: Unapplied;
  private readonly appliedAtStart: number;
  private ticker: Ticker | undefined;
  private nextBarrier: Promise<void> | undefined;
  /** The catalog shows all that was acknowledged before this moment. */
  private currentAtMs = Number.NEGATIVE_INFINITY;
  /** Since when, and until when, this node has heard from a leader or from followers without a long pause. */
  private readonly contact = { sinceMs: 0, lastMs: Number.NEGATIVE_INFINITY };
  private handedOverMs = Number.NEGATIVE_INFINITY;
  private renewal: Promise<void> | undefined;
  private knownLeader: number | null = null;
  private leaderChangedMs: number;
  private awake = false;

  constructor(
    private readonly context: NodeContext,
    private readonly options: ReplicaOptions,
  ) {
    const { node, shape, runtime } = context;
    const { log, catalogs, send } = options;
    this.raft = new Raft({
      id: node,
      nodes: shape.nodes,
      quorum: quorumOf(shape),
      acceptLoss: options.acceptLoss,
      storage: log,
      applied: this.applied,
      electionTicks: ELECTION_TICKS,
      heartbeatTicks: HEARTBEAT_TICKS,
      random: () => runtime.random(),
    });
    this.appliedAtStart = this.applied;
    this.distances = new Distances(context);
    this.unapplied = new Unapplied(log);
    this.clock = new AgreedClock(context, (peer, message) =>
      send(peer, { ...message, echo: this.distances.echoFor(peer, this.mayLead) }),
    );
    this.leaderChangedMs = runtime.now();
    this.waiters = new Waiters(runtime, () => this.wake());
    const noQuorum = (): string =>
      this.raft.recovering ? 'no quorum, and it is recovering: see its log' : 'no quorum';
    this.proposals = new QuorumRequests(runtime, noQuorum);
    this.reads = new QuorumRequests(runtime, noQuorum);
    this.sender = new SnapshotSender(context, catalogs, send, options.snapshotPageRows);
    this.receiver = new SnapshotReceiver(context, catalogs, send, (before) => this.afterSnapshot(before));
    this.receiver.recover();
  }

  get applied(): number {
    return this.context.catalog.state.applied.index;
  }

  /** The version that the catalog will have once the whole log is applied. */
  get loggedVersion(): number {
    return this.context.catalog.version + this.options.log.lastIndex() - this.applied;
  }

  get leaderlessMs(): number {
    return this.knownLeader === null ? this.context.runtime.now() - this.leaderChangedMs : 0;
  }

  /** Resolves once this node has applied the command. If it rejects with `NO_QUORUM`, the command may still commit. */
  async propose(command: LogCommand): Promise<Outcome> {
    this.wake();
    return this.proposals.ask((id) => {
      const data = encodeProposal({ id, time: this.clock.timeOfProposal, command });
      if (data.length > MAX_ENTRY_BYTES)
        throw new Refusal('TOO_LARGE', 'a command is past the limit of 1 MiB');
      // From now on this node deals with no peer that could misread the entry, whichever node becomes leader.
      this.context.store.requireFormat(formatOfEntry(data), 'a command');
      return () => this.raft.propose(data);
    });
  }

  /** Resolves once the catalog here shows everything that was acknowledged before the call. */
  barrier(): Promise<void> {
    // Calls in this turn of the event loop share one ReadIndex request. It is sent after the turn, so it follows
    // them all.
    this.nextBarrier ??= new Promise<void>((resolve) => this.context.runtime.defer(resolve)).then(
      async () => {
        this.nextBarrier = undefined;
        this.wake();
        const startedMs = this.context.runtime.now();
        const index = await this.reads.ask((id) => () => this.raft.readIndex(id));
        if (!(await this.waiters.until(() => this.applied >= index, CATCH_UP_MS))) {
          throw new Refusal('BEHIND', 'still catching up');
        }
        this.currentAtMs = Math.max(this.currentAtMs, startedMs);
      },
    );
    return this.nextBarrier;
  }

  /** Like `barrier`, but the catalog may lack what was acknowledged in the last second. Under load it seldom waits. */
  recentBarrier(): Promise<void> | undefined {
    const ageMs = this.context.runtime.now() - this.currentAtMs;
    if (ageMs < RECENT_MS / 2) return undefined;
    this.renewal ??= this.barrier().finally(() => {
      this.renewal = undefined;
    });
    this.renewal.catch(() => undefined);
    return ageMs < RECENT_MS ? undefined : this.renewal;
  }

  /**
   * Resolves to true once the catalog shows every entry that is now in this node's log and may change `key`. A node that
   * cannot vouch for its log must first pass a `barrier`. It gives false rather than keep a read waiting for long.
   */
  async settle(key: string): Promise<boolean> {
    const { runtime } = this.context;
    const { sinceMs, lastMs } = this.contact;
    const isInTouch = this.currentAtMs >= sinceMs && runtime.now() - lastMs < OUT_OF_TOUCH_MS;
    if (isInTouch && !this.raft.recovering) {
      const index = this.unapplied.lastIndexFor(key, this.applied);
      return this.waiters.until(() => this.applied >= index, SETTLE_MS);
    }
    if (this.raft.leader === null) return false;
    const hasPassed = this.barrier().then(
      () => true,
      () => false,
    );
    return (await within(runtime, SETTLE_MS, hasPassed)) ?? false;
  }

  receive(message: PeerMessage): void {
    this.ticker?.catchUp();
    if (message.type === 'clock') this.receiveClock(message);
    else if (message.type === 'held') this.checkHeld(message.index);
    else if (message.type === 'snapshot-request') this.sender.receive(message);
    else if (message.type === 'snapshot-page') this.receiver.receive(message);
    else if (message.type === 'propose')
      this.raft.step({ ...message, commands: message.commands.filter(isValidProposal) });
    else this.raft.step(message);
    if (message.type === 'ack' || (message.type === 'append' && this.raft.commitIndex >= message.commit))
      this.noteContact();
    this.wake();
  }

  /** Call it when a stream to a peer opens, before anything else is sent on it. */
  peerUp(node: number): void {
    const index = this.context.catalog.state.held?.[node];
    if (index) this.options.send(node, { type: 'held', from: this.context.node, index });
  }

  peerDown(node: number): void {
    this.ticker?.catchUp();
    this.raft.peerDown(node);
    this.wake();
  }

  markRecovered(): void {
    this.raft.markRecovered();
    this.wake();
  }

  /** Starts the clock. `afterTick` is called after each tick, for the node's other periodic work. */
  start(afterTick: () => void): void {
    this.ticker = new Ticker(this.context.runtime, () =>
      this.context.guard(() => {
        this.tick();
        afterTick();
      }),
    );
    this.wake();
  }

  stop(): void {
    this.ticker?.stop();
    this.sender.stop();
  }

  private get mayLead(): boolean {
    const { runtime, isDiskStalled } = this.context;
    return !this.raft.recovering && !isDiskStalled && runtime.now() - this.handedOverMs > AFTER_HANDOVER_MS;
  }

  private noteContact(): void {
    const nowMs = this.context.runtime.now();
    if (nowMs - this.contact.lastMs >= OUT_OF_TOUCH_MS) this.contact.sinceMs = nowMs;
    this.contact.lastMs = nowMs;
  }

  private receiveClock(message: ClockMessage): void {
    const { raft, distances, context } = this;
    distances.receive(message.from, message.echo);
    this.clock.receive(message);
    if (
      raft.leader !== context.node ||
      distances.betterLeader !== message.from ||
      !raft.handOver(message.from)
    )
      return;
    this.handedOverMs = context.runtime.now();
    context.log.info({ to: message.from + 1 }, 'handing over to a node that is nearer to the others');
  }

  /**
   * A node that lacks what it is known to have had was started on an old copy. Once it has followed a leader, it trusts that
   * one over a latecomer, who may be left from before the whole cluster was restored.
   */
  private checkHeld(index: number): void {
    const { log, shares } = this.options;
    if (this.raft.recovering || this.raft.commitIndex > this.appliedAtStart || index <= log.lastIndex())
      return;
    this.context.log.warn({ had: index, has: log.lastIndex() }, 'its data is an old copy, so it recovers');
    this.raft.markRecovering();
    shares.audit.reconcile();
  }

  private tick(): void {
    // A leader with a stalled disk could commit through the others, but its own rows would pile up in memory.
    if (this.context.isDiskStalled) this.raft.standAside();
    this.raft.tick();
    this.proposals.tick();
    this.reads.tick();
    this.sender.tick();
    this.clock.tick();
    this.compact();
    this.wake();
  }

  private wake(): void {
    if (this.awake) return;
    this.awake = true;
    this.context.runtime.defer(() => this.context.background(() => this.advance()));
  }

  private async advance(): Promise<void> {
    this.awake = false;
    this.followLeader();
    const ready = this.raft.ready();
    for (const message of ready.send) this.options.send(message.to, message);
    for (const { id, index } of ready.reads) this.reads.answer(id, index);
    if (ready.snapshotFrom !== null) this.receiver.fetchFrom(ready.snapshotFrom);
    const flushed = ready.needsSync ? this.context.store.flush() : undefined;
    this.applyCommitted();
    this.waiters.check();
    this.ticker?.wakeWithin(this.waiters.isEmpty && !this.raft.recovering ? this.raft.spareTicks : 1);
    if (!flushed) return;
    await flushed;
    this.raft.persisted(ready.syncPoint);
    for (const message of ready.sendWhenDurable) this.options.send(message.to, message);
    this.wake();
  }

  private followLeader(): void {
    const { leader, term } = this.raft;
    if (leader === this.knownLeader) return;
    this.knownLeader = leader;
    this.leaderChangedMs = this.context.runtime.now();
    this.context.log.info({ leader: leader === null ? null : leader + 1, term }, 'the leader changed');
    this.proposals.resendAll();
    this.reads.resendAll();
  }

  private applyCommitted(): void {
    invariant(this.applied <= this.raft.commitIndex, 'the commit index never falls below what is applied');
    const last = Math.min(this.raft.commitIndex, this.applied + MAX_APPLIES_PER_TURN);
    for (let index = this.applied + 1; index <= last; index++) {
      const { term, data } = this.options.log.entry(index);
      const { id, time, command } = decodeProposal(data);
      const effects = this.context.catalog.apply(command, { index, term }, time);
      this.options.shares.follow(effects);
      if (effects.backup) this.options.onBackup(effects.backup);
      if (command.type === 'change') {
        const result = effects.outcome.rejection?.code ?? 'OK';
        this.context.log.debug({ id: command.id, key: command.key, index, result }, 'applied');
      }
      if (command.type === 'reads') this.onReads?.(command.reads);
      if (command.type === 'tick') this.options.shares.beginEpoch();
      this.proposals.answer(id, effects.outcome);
    }
    if (last < this.raft.commitIndex) this.wake();
  }

  private afterSnapshot(versionBefore: number): void {
    this.raft.restore(this.context.catalog.state.applied);
    this.options.shares.followSnapshot(versionBefore);
    this.wake();
  }

  private compact(): void {
    const { log, logEntries } = this.options;
    const excess = this.applied - log.base().index - logEntries;
    if (excess > logEntries / 16 && !this.sender.isServing)
      this.raft.compact(log.base().index + Math.min(excess, 4096));
  }
}
