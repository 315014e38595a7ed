// Puts one node together. It is handed its clock, disk and peers, so that the simulator runs it unchanged.
import type { Shape } from '@rdcds/coding/shares';
import { BufferPool, type Cancel, every, type Runtime } from '@rdcds/platform';
import { LATEST_FORMAT, type Layout, messageOf, RdcdsError } from '@rdcds/protocol';
import type { Catalog } from './catalog/catalog.js';
import type { Log, NodeContext } from './context.js';
import { CatalogSlots } from './replication/catalog-slots.js';
import { Duties } from './replication/duties.js';
import type { PeerMessage, SendToPeer } from './replication/peer-messages.js';
import { Replica } from './replication/replica.js';
import { StoredLog } from './replication/stored-log.js';
import { Fitness } from './service/fitness.js';
import { type CallReport, Service } from './service/service.js';
import type { SpaceLimits } from './shares/blobs.js';
import { ShareStore } from './shares/share-store.js';
import { type Disk, StallMeter } from './storage/disk.js';
import { RowStore } from './storage/row-store.js';

const MAX_DISK_STALL_MS = 5000;

export interface StorageNodeOptions {
  cluster: string;
  /** Counted from 0. */
  node: number;
  shape: Shape;
  layout: Layout;
  runtime: Runtime;
  disk: Disk;
  log: Log;
  sendToPeer: SendToPeer;
  /** The newest format that a peer has said it knows, or undefined while there is no stream to it. */
  formatOfPeer(node: number): number | undefined;
  limits: SpaceLimits;
  epochMs: number;
  logEntries: number;
  verifyBytesPerSecond: number;
  /** The disk is from a backup, and may lack what this node once promised. */
  restored: boolean;
  /** Too many disks were lost or restored: go on from the newest log that any node has left. */
  acceptLoss?: boolean | undefined;
  snapshotPageRows?: number;
  onCall?(report: CallReport): void;
  /** The node has stopped itself. */
  onFatal(error: RdcdsError): void;
}

/** A whole node but for its sockets: it reaches the world only through its options. */
export class StorageNode implements NodeContext {
  readonly cluster: string;
  readonly node: number;
  readonly shape: Shape;
  readonly layout: Layout;
  readonly runtime: Runtime;
  readonly log: Log;
  readonly pool = new BufferPool();
  readonly store: RowStore;
  readonly shares: ShareStore;
  readonly replica: Replica;
  readonly fitness: Fitness;
  readonly service: Service;
  readonly raftLog: StoredLog;
  stopped = false;
  readonly stallMeter: StallMeter;
  private readonly slots: CatalogSlots;
  private timers: Cancel[] = [];

  /** Marks an empty database as one that never held anything, as opposed to one that was lost. */
  static async initialize(disk: Disk, runtime: Runtime, format: number = LATEST_FORMAT): Promise<void> {
    await new Promise<void>((resolve, reject) => {
      const fail = (error: unknown): void => {
        store.stop();
        reject(error);
      };
      const store = new RowStore(disk, runtime, { onFatal: fail, onWriteError: fail });
      store.requireFormat(format, 'a directory');
      new StoredLog(store).setRecovering(false);
      store.flush().then(resolve);
    });
  }

  constructor(private readonly options: StorageNodeOptions) {
    ({
      cluster: this.cluster,
      node: this.node,
      shape: this.shape,
      layout: this.layout,
      runtime: this.runtime,
      log: this.log,
    } = options);
    this.stallMeter = new StallMeter(this.runtime);
    const disk = this.stallMeter.watch(options.disk);
    this.store = new RowStore(disk, this.runtime, {
      onFatal: (error) => this.fail(error),
      onWriteError: (error) =>
        this.log.error({ cause: messageOf(error) }, 'the disk refuses writes; retrying'),
    });
    this.slots = new CatalogSlots(this.store, this.shape, this.layout);
    this.raftLog = new StoredLog(this.store);
    // A lone node has nobody to catch up with.
    if (options.restored || this.shape.nodes === 1) this.raftLog.setRecovering(this.shape.nodes > 1);
    this.shares = new ShareStore(this, disk, options.limits);
    this.replica = new Replica(this, {
      log: this.raftLog,
      slots: this.slots,
      shares: this.shares,
      send: (node, message) => {
        if (!this.stopped && this.peerKnows(node, this.store.format)) options.sendToPeer(node, message);
      },
      acceptLoss: options.acceptLoss ?? false,
      logEntries: options.logEntries,
      snapshotPageRows: options.snapshotPageRows ?? 1024,
    });
    const { replica, shares } = this;
    this.fitness = new Fitness(this, replica, shares);
    this.service = new Service({ context: this, replica, shares, fitness: this.fitness }, options.onCall);
  }

  get catalog(): Catalog {
    return this.slots.current;
  }

  get diskStalledMs(): number {
    return Math.max(this.store.stalledMs, this.stallMeter.stalledMs);
  }

  get isDiskStalled(): boolean {
    return this.diskStalledMs > MAX_DISK_STALL_MS;
  }

  /** Nothing may be passed to the node before this resolves. */
  async start(): Promise<void> {
    const { epochMs, verifyBytesPerSecond } = this.options;
    await this.shares.start();
    if (this.stopped) return;
    if (this.options.restored || this.shares.audit.isUnreconciled) this.shares.audit.reconcile();
    // The next start may come at any moment, and without the flag.
    if (this.options.restored) await this.store.flush();
    const duties = new Duties(this, this.replica);
    this.replica.start(() => {
      duties.recover();
      duties.finishUpgrade();
    });
    this.timers.push(every(this.runtime, epochMs, () => this.guard(() => duties.everyEpoch())));
    if (verifyBytesPerSecond > 0)
      this.timers.push(this.shares.audit.verifyForever(verifyBytesPerSecond, epochMs));
  }

  peerKnows(node: number, format: number): boolean {
    return (this.options.formatOfPeer(node) ?? 0) >= format;
  }

  /** `knownFormat` is the newest that the sender knows. One that could misread the log has no say in it. */
  receive(message: PeerMessage, knownFormat: number): void {
    if (knownFormat >= this.store.format) this.guard(() => this.replica.receive(message));
  }

  /** A hint that a peer's process is gone, which hastens an election. */
  peerDown(node: number): void {
    this.guard(() => this.replica.peerDown(node));
  }

  background(work: () => Promise<void>): void {
    if (!this.stopped) work().catch((error: unknown) => this.fail(error));
  }

  /** Stops at once, as in a crash. */
  stop(): void {
    if (this.stopped) return;
    this.stopped = true;
    for (const cancel of this.timers) cancel();
    this.store.stop();
    // Unset if the constructor met a damaged row.
    this.replica?.stop();
  }

  guard(action: () => void): void {
    if (this.stopped) return;
    try {
      action();
    } catch (error) {
      this.fail(error);
    }
  }

  /** Stops for a cause after which the node's state cannot be trusted. */
  fail(error: unknown): void {
    if (this.stopped) return;
    this.stop();
    this.log.error({ err: error }, 'the node stops, as its state is in doubt');
    const message = `The node stopped after an internal error: ${messageOf(error)}`;
    this.options.onFatal(
      error instanceof RdcdsError ? error : new RdcdsError('CORRUPT', message, { cause: error }),
    );
  }
}
