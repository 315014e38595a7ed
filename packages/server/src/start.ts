// Runs a node on a real machine: opens its directory, listens, and dials its peers. A start that fails undoes
// the steps that it took.
import type { Server as TlsServer } from 'node:https';
import type { Socket } from 'node:net';
import { createShape } from '@rdcds/coding/shares';
import { type Cancel, deferred, every, LogSink, systemRuntime, within } from '@rdcds/platform';
import { Layout, MIB, messageOf, type NodeConfig, RdcdsError, systemCodeOf } from '@rdcds/protocol';
import type { FastifyInstance } from 'fastify';
import type { Logger } from 'pino';
import { createApp } from './http/app.js';
import { Authentication } from './http/authentication.js';
import { MemoryBudget } from './http/memory-budget.js';
import { PeerLink } from './http/peer-link.js';
import { PeerListener } from './http/peer-listener.js';
import { LiveSettings } from './live-settings.js';
import { createLog } from './monitoring/log.js';
import { Metrics } from './monitoring/metrics.js';
import { RELEASE } from './release.js';
import { loadSettings } from './settings.js';
import { type DataDirectory, openDataDirectory } from './storage/data-directory.js';
import type { Disk } from './storage/disk.js';
import { StorageNode } from './storage-node.js';

/** A stop waits this long for each of the last flush, the disk and the log, any of which may hang. */
const PATIENCE_MS = 2000;
const INSPECT_EVERY_MS = 3000;
const MEMORY_BUDGET_BYTES = 64 * MIB;

export interface StartOptions {
  /** The data directory comes from a backup. The node then counts as unsure until it has caught up. */
  restored?: boolean | undefined;
  /** For every node of a cluster that lost or restored too many disks: it goes on from the newest catalog left. */
  acceptLoss?: boolean | undefined;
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
  const log = createLog(config.node, config.logLevel, logSink);
  const settings = new LiveSettings(configPath, initial, log);
  const teardown = new Teardown();
  teardown.add(() => within(systemRuntime, PATIENCE_MS, logSink.drained()));
  const startup: Startup = { settings, log, logSink, metrics: new Metrics(), teardown, links: new Map() };
  const stopped = deferred<void>();
  stopped.promise.catch(() => undefined);
  const onFatal = (error: RdcdsError): void => {
    setImmediate(
      () =>
        void teardown.run().then(
          () => stopped.reject(error),
          () => stopped.reject(error),
        ),
    );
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

/** Formats a blank data directory as that of a new cluster. Without this, a blank one means lost data. */
export async function formatNode(configPath: string): Promise<void> {
  const { config, dataDir } = await loadSettings(configPath);
  const disk = await openDataDirectory(dataDir, config, { mustBeBlank: true });
  try {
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
  const { config } = settings.current;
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
    log,
    limits,
    restored: options.restored ?? false,
    acceptLoss: options.acceptLoss,
    sendToPeer: (peer, message) => links.get(peer)?.send(message),
    formatOfPeer: (peer) => links.get(peer)?.format,
    onCall: (report) => metrics.calls.record(report),
    onFatal,
  });
  teardown.add(async () => {
    if (!node.stopped) await within(systemRuntime, PATIENCE_MS, node.store.flush());
    node.stop();
  });
  await node.start();
  if (options.acceptLoss) log.warn({}, 'started with --accept-loss: leave it out of the next start');
  return node;
}

/** Also shows a disk that hangs while the node has no work for it. */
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
  const authentication = new Authentication(config);
  const budget = new MemoryBudget(MEMORY_BUDGET_BYTES);
  const shareStreams = new Set<Socket>();
  metrics.observe({ node, files, budget, shareStreams, settings, logSink });
  const app = createApp({ node, authentication, budget, shareStreams, metrics, tls });
  teardown.add(() => app.close());
  const peers = new PeerListener(app.server, node, authentication);
  teardown.add(() => peers.close());
  settings.follow((next) => {
    authentication.load(next.config);
    if (next.tls) (app.server as TlsServer).setSecureContext({ cert: next.tls.cert, key: next.tls.key });
  });
  await listen(app, config.listen);
}

function dialPeers({ settings, log, teardown, links }: Startup, node: StorageNode): void {
  for (const peer of settings.current.config.nodes.keys()) {
    if (peer === node.node) continue;
    const link = new PeerLink({
      peer,
      log,
      settings: () => settings.current,
      ownFormat: () => node.store.format,
      onRefused: () => node.peerDown(peer),
    });
    links.set(peer, link);
    teardown.add(() => link.close());
  }
}

async function listen(app: FastifyInstance, { host, port }: NodeConfig['listen']): Promise<void> {
  try {
    await app.listen({ host, port });
  } catch (error) {
    const message =
      systemCodeOf(error) === 'EADDRINUSE'
        ? `Port ${port} on ${host} is in use. Stop what uses it, or choose another.`
        : `Cannot listen on ${host} port ${port}: ${messageOf(error)}.`;
    throw new RdcdsError('INVALID_ARGUMENT', message);
  }
}

/** Undoes the steps of a start in reverse, once, however many ask for it. */
export class Teardown {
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
