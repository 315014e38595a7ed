// Puts one node together. It is handed its clock, disk and peers, so that the simulator runs it unchanged.
import type { Shape } from '@rdcds/coding/shares';
import { BufferPool, type Cancel, every, type Runtime } from '@rdcds/platform';
import { LATEST_FORMAT, type Layout, MIN_SERVED_FORMAT, messageOf, RdcdsError } from '@rdcds/protocol';
import type { BackupDirectory } from './backups/backup-directory.js';
import { Backups } from './backups/backups.js';
import type { Catalog } from './catalog/catalog.js';
import type { Log, NodeContext } from './context.js';
import { CatalogPair } from './replication/catalog-pair.js';
import { Housekeeping } from './replication/housekeeping.js';
import type { PeerMessage, SendToPeer } from './replication/peer-messages.js';
import { Replica } from './replication/replica.js';
import { StoredLog } from './replication/stored-log.js';
import { Credentials } from './service/credentials.js';
import { ReadReports } from './service/read-reports.js';
import { Readiness } from './service/readiness.js';
import { type CallReport, Service } from './service/service.js';
import type { SpaceLimits } from './shares/blobs.js';
import { ShareStore } from './shares/share-store.js';
import type { Disk } from './storage/disk.js';
import { RowStore } from './storage/row-store.js';
import { StallMeter } from './storage/stall-meter.js';

const MAX_DISK_STALL_MS = 5000;

export interface StorageNodeOptions {
  cluster: string;
  /** Counted from 0. */
  node: number;
  shape: Shape;
  layout: Layout;
  runtime: Runtime;
  disk: Disk;
  /** A simulated node has none. */
  backupDirectory?: BackupDirectory;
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
  /** Too many disks were lost or restored, so the cluster goes on from the newest log that any node has left. */
  acceptLoss?: boolean | undefined;
  snapshotPageRows?: number;
  onCall?(report: CallReport): void;
  /** Called when the node has stopped itself. */
  onFatal(error: RdcdsError): void;
}

/** A whole node except for its sockets. It reaches the outside world only through its options. */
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
  readonly backups: Backups | undefined;
  readonly replica: Replica;
  readonly readiness: Readiness;
  readonly credentials: Credentials;
  readonly readReports: ReadReports;
  readonly service: Service;
  readonly raftLog: StoredLog;
  stopped = false;
  readonly stallMeter: StallMeter;
  private readonly catalogs: CatalogPair;
  private timers: Cancel[] = [];

  /** Formats an empty database. Without that, a node takes it for the replacement of a lost one, and recovers. */
  static initialize(disk: Disk, runtime: Runtime, format: number = LATEST_FORMAT): Promise<void> {
    return RowStore.edit(disk, runtime, (store) => {
      store.requireFormat(format, 'a directory');
      new StoredLog(store).setRecovering(false);
    });
  }

  constructor(private readonly options: StorageNodeOptions) {
    this.cluster = options.cluster;
    this.node = options.node;
    this.shape = options.shape;
    this.layout = options.layout;
    this.runtime = options.runtime;
    this.log = options.log;
    this.stallMeter = new StallMeter(this.runtime);
    const { disk } = options;
    // The row store times its flushes, but not the writes that empty its journal in the background.
    const write: Disk['engine']['write'] = (batch) => this.stallMeter.time(disk.engine.write(batch));
    this.store = new RowStore({ ...disk, engine: { ...disk.engine, write } }, this.runtime, {
      onFatal: (error) => this.fail(error),
      onWriteError: (error) =>
        this.log.error({ cause: messageOf(error) }, 'the disk refuses writes; retrying'),
    });
    // A directory of format 1 is upgraded in place. The catalog follows once a leader commits the `upgrade`
    // command, which a node proposes by itself whenever its directory is ahead of its catalog.
    this.store.requireFormat(MIN_SERVED_FORMAT, 'a directory');
    this.catalogs = new CatalogPair(this.store, this.shape, this.layout);
    this.raftLog = new StoredLog(this.store);
    // A lone node has nobody to catch up with.
    if (options.restored || this.shape.nodes === 1) this.raftLog.setRecovering(this.shape.nodes > 1);
    this.shares = new ShareStore(this, disk, options.limits);
    this.backups = options.backupDirectory && new Backups(this, this.shares, options.backupDirectory);
    this.replica = new Replica(this, {
      log: this.raftLog,
      catalogs: this.catalogs,
      shares: this.shares,
      onBackup: (order) => {
        // A recovering node replays old entries without the shares that it had at the time.
        if (!this.replica.raft.recovering) this.backups?.obey(order);
      },
      send: (node, message) => {
        if (!this.stopped && this.peerKnows(node, this.store.format)) options.sendToPeer(node, message);
      },
      acceptLoss: options.acceptLoss ?? false,
      logEntries: options.logEntries,
      snapshotPageRows: options.snapshotPageRows ?? 1024,
    });
    const { replica, shares } = this;
    this.readiness = new Readiness(this, replica, shares);
    this.credentials = new Credentials(this);
    this.readReports = new ReadReports(this, replica);
    const { readiness, credentials, readReports, backups } = this;
    this.service = new Service(
      { context: this, replica, shares, readiness, credentials, readReports, backups },
      options.onCall,
    );
  }

  get catalog(): Catalog {
    return this.catalogs.current;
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
    // The node may crash at any moment and restart without `restored`, so its effect must be durable first.
    if (this.options.restored) await this.store.flush();
    const housekeeping = new Housekeeping(this, this.replica);
    this.replica.start(() => {
      housekeeping.recover();
      housekeeping.finishUpgrade();
      housekeeping.publish(this.credentials.unpublished);
      housekeeping.startClock();
    });
    this.timers.push(every(this.runtime, epochMs, () => this.guard(() => housekeeping.everyEpoch())));
    if (verifyBytesPerSecond > 0)
      this.timers.push(this.shares.audit.verifyForever(verifyBytesPerSecond, epochMs));
  }

  peerKnows(node: number, format: number): boolean {
    return (this.options.formatOfPeer(node) ?? 0) >= format;
  }

  /** Takes a peer's message. It is ignored if `knownFormat`, the newest that the peer knows, is older than our data. */
  receive(message: PeerMessage, knownFormat: number): void {
    if (knownFormat >= this.store.format) this.guard(() => this.replica.receive(message));
  }

  peerUp(node: number): void {
    this.guard(() => this.replica.peerUp(node));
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
    // `replica` is unset if the constructor stopped at a damaged row.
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
