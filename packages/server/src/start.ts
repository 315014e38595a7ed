// Runs a node on a real machine: opens its directory, listens, and dials its peers. A start that fails undoes
// the steps that it took.
import type { Server as TlsServer } from 'node:https';
import type { Socket } from 'node:net';
import { createShape } from '@rdcds/coding/shares';
import { type Cancel, deferred, every, LogSink, listenOn, systemRuntime, within } from '@rdcds/platform';
import { Layout, MIB, messageOf, RdcdsError } from '@rdcds/protocol';
import { type Logger, pino } from 'pino';
import { BackupDirectory } from './backups/backup-directory.js';
import { createApp } from './http/app.js';
import { Authentication } from './http/authentication.js';
import { MemoryBudget } from './http/memory-budget.js';
import { PeerLink } from './http/peer-link.js';
import { PeerListener } from './http/peer-listener.js';
import { peersInUse } from './http/running-peers.js';
import { LiveSettings } from './live-settings.js';
import { Metrics } from './monitoring/metrics.js';
import { addStateMetrics } from './monitoring/state-metrics.js';
import { RELEASE } from './release.js';
import { loadSettings } from './settings.js';
import { type DataDirectory, openDataDirectory } from './storage/data-directory.js';
import type { Disk } from './storage/disk.js';
import { StorageNode } from './storage-node.js';

/** When the node stops, it waits at most this long each for the last flush, the disk and the log, as any may hang. */
const PATIENCE_MS = 2000;
const INSPECT_EVERY_MS = 3000;
const MEMORY_BUDGET_BYTES = 64 * MIB;

export interface StartOptions {
  /** The data directory comes from a backup. The node then counts as recovering until it has caught up. */
  restored?: boolean | undefined;
  /**
   * Set this on every node if too many disks were lost or restored. The cluster goes on from the newest catalog left.
   */
  acceptLoss?: boolean | undefined;
}

export interface FormatOptions {
  /** If false, peers are not asked whether the cluster is running. That suits configs that were only just made. */
  askPeers?: boolean | undefined;
}

export interface RunningNode {
  url: string;
  /** Reads credentials, certificates, quota and log level again. The node also does so by itself. */
  reload(): Promise<void>;
  close(): Promise<void>;
  /** Resolves after `close`, and rejects if the node stops itself. */
  stopped: Promise<void>;
}

/** What the steps of a start share. Each step registers how to undo it. */
interface Startup {
  settings: LiveSettings;
  log: Logger;
  logSink: LogSink;
  metrics: Metrics;
  teardown: Teardown;
  links: Map<number, PeerLink>;
}

/** Runs the node that the config file describes. Resolves once it is listening. */
export async function startNode(configPath: string, options: StartOptions = {}): Promise<RunningNode> {
  const initial = await loadSettings(configPath);
  const { config } = initial;
  const logSink = new LogSink();
  const log = pino({ level: config.logLevel, base: { node: config.node } }, logSink);
  logSink.onResumed = (lines) => log.warn({ lines }, 'log lines were dropped');
  const settings = new LiveSettings(configPath, initial, log);
  const teardown = new Teardown();
  teardown.add(() => within(systemRuntime, PATIENCE_MS, logSink.drained()));
  const startup: Startup = { settings, log, logSink, metrics: new Metrics(), teardown, links: new Map() };
  const stopped = deferred<void>();
  stopped.promise.catch(() => undefined);
  const onFatal = (error: RdcdsError): void => {
    const report = (): void => stopped.reject(error);
    setImmediate(() => void teardown.run().then(report, report));
  };

  try {
    const disk = await openDataDirectory(initial.dataDir, config, { mustBeBlank: false });
    teardown.add(() => within(systemRuntime, PATIENCE_MS, disk.close()));
    const node = await runStorageNode(startup, disk, options, onFatal);
    teardown.add(keepInspecting(node, disk));
    await serve(startup, node, disk);
    dialPeers(startup, node);
    settings.follow((next) => {
      log.level = next.config.logLevel;
    });
    settings.watch();
    teardown.add(() => settings.close());
    log.info(
      {
        ...config.listen,
        release: RELEASE,
        format: node.store.format,
        recovering: node.replica.raft.recovering,
      },
      'listening',
    );
  } catch (error) {
    await teardown.run();
    throw error;
  }

  return {
    url: config.nodes[config.node - 1]?.url ?? '',
    reload: () => settings.reload(),
    close: () => teardown.run().then(stopped.resolve),
    stopped: stopped.promise,
  };
}

/**
 * Formats a blank data directory for a new cluster. A node takes an unformatted one to mean that it lost its data.
 * If the cluster has run already, that is true, so this refuses.
 */
export async function formatNode(configPath: string, { askPeers = true }: FormatOptions = {}): Promise<void> {
  const settings = await loadSettings(configPath);
  const disk = await openDataDirectory(settings.dataDir, settings.config, { mustBeBlank: true });
  try {
    // Peers are asked only under the directory's lock. If this node were running, dialling as it would cut its streams.
    const [peer] = askPeers ? await peersInUse(settings) : [];
    if (peer !== undefined)
      throw new RdcdsError(
        'CONFLICT',
        `Not formatted: the cluster is in use, as node ${peer} shows, and a formatted node claims to have lost nothing. ` +
          'Start the node as it is. It catches up from the others, and the keeper rebuilds its shares.',
      );
    await StorageNode.initialize(disk, systemRuntime);
  } finally {
    await disk.close();
  }
}

async function runStorageNode(
  { settings, log, metrics, teardown, links }: Startup,
  disk: Disk,
  options: StartOptions,
  onFatal: (error: RdcdsError) => void,
): Promise<StorageNode> {
  const { config, dataDir, backupDir } = settings.current;
  const shape = createShape(config.shape);
  const limits = { quotaBytes: config.quotaBytes, reserveBytes: config.reserveBytes };
  settings.follow(({ config: { quotaBytes, reserveBytes } }) =>
    Object.assign(limits, { quotaBytes, reserveBytes }),
  );
  const node = new StorageNode({
    ...config,
    node: config.node - 1,
    shape,
    layout: new Layout(shape),
    runtime: systemRuntime,
    disk,
    backupDirectory: new BackupDirectory(backupDir, dataDir, config, limits),
    log,
    limits,
    restored: options.restored ?? false,
    acceptLoss: options.acceptLoss,
    sendToPeer: (peer, message) => links.get(peer)?.send(message),
    formatOfPeer: (peer) => links.get(peer)?.format,
    onCall: (report) => metrics.record(report),
    onFatal,
  });
  teardown.add(async () => {
    if (!node.stopped) await within(systemRuntime, PATIENCE_MS, node.store.flush());
    node.stop();
    if (node.backups) await within(systemRuntime, PATIENCE_MS, node.backups.stop());
  });
  await node.start();
  if (options.acceptLoss) log.warn({}, 'started with --accept-loss: leave it out of the next start');
  return node;
}

/** Checks the directory's files every few seconds. That also reveals a disk that hangs while the node is idle. */
function keepInspecting(node: StorageNode, disk: DataDirectory): Cancel {
  let isInspecting = false;
  const onError = (error: unknown): void => {
    if (error instanceof RdcdsError) node.fail(error);
    else node.log.warn({ cause: messageOf(error) }, 'could not inspect the data directory');
  };
  return every(systemRuntime, INSPECT_EVERY_MS, () => {
    if (isInspecting) return;
    isInspecting = true;
    void node.stallMeter
      .time(disk.inspect())
      .catch(onError)
      .finally(() => {
        isInspecting = false;
      });
  });
}

async function serve(
  { settings, metrics, teardown, logSink }: Startup,
  node: StorageNode,
  { files }: Disk,
): Promise<void> {
  const { config, tls } = settings.current;
  const authentication = new Authentication(node.credentials, config);
  const budget = new MemoryBudget(MEMORY_BUDGET_BYTES);
  const shareStreams = new Set<Socket>();
  addStateMetrics(metrics.registry, { node, files, budget, shareStreams, settings, logSink });
  const app = createApp({ node, authentication, budget, shareStreams, metrics, tls });
  teardown.add(() => app.close());
  const peers = new PeerListener(app.server, node, authentication);
  teardown.add(() => peers.close());
  settings.follow((next) => {
    authentication.load(next.config);
    if (next.tls) (app.server as TlsServer).setSecureContext({ cert: next.tls.cert, key: next.tls.key });
  });
  await listenOn(app, config.listen);
}

function dialPeers({ settings, log, teardown, links }: Startup, node: StorageNode): void {
  for (const peer of settings.current.config.nodes.keys()) {
    if (peer === node.node) continue;
    const link = new PeerLink({
      peer,
      log,
      settings: () => settings.current,
      onRefused: () => node.peerDown(peer),
      onOpen: () => node.peerUp(peer),
    });
    links.set(peer, link);
    teardown.add(() => link.close());
  }
}

/** Undoes the steps of a start in reverse order. It does so only once, however often `run` is called. */
class Teardown {
  private readonly steps: (() => unknown)[] = [];
  private running: Promise<void> | undefined;

  add(step: () => unknown): void {
    this.steps.push(step);
  }

  run(): Promise<void> {
    this.running ??= this.undo();
    return this.running;
  }

  private async undo(): Promise<void> {
    for (const step of this.steps.toReversed()) await step();
  }
}
