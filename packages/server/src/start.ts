import type { Server as TlsServer } from 'node:https';
import { createShape } from '@rdcds/coding/shares';
import {
  deferred,
  Layout,
  messageOf,
  type NodeConfig,
  RdcdsError,
  systemCodeOf,
  systemRuntime,
  within,
} from '@rdcds/protocol';
import type { FastifyInstance } from 'fastify';
import { pino } from 'pino';
import { createApp } from './http/app.js';
import { Authentication } from './http/authentication.js';
import { PeerLink } from './http/peer-link.js';
import { PeerListener } from './http/peer-listener.js';
import { LiveSettings } from './live-settings.js';
import { loadSettings } from './settings.js';
import { openDataDirectory } from './storage/data-directory.js';
import { StorageNode } from './storage-node.js';

const LAST_FLUSH_MS = 2000;

export interface StartOptions {
  /** The data directory comes from a backup. The node then counts as unsure until it has caught up. */
  restored?: boolean | undefined;
}

export interface RunningNode {
  url: string;
  /** Reads credentials, certificates, quota and log level again. The node also does so by itself. */
  reload(): Promise<void>;
  close(): Promise<void>;
  /** Resolves after `close`, and rejects if the node stops itself. */
  stopped: Promise<void>;
}

/** Runs the node that the config file describes. Resolves once it is listening. */
export async function startNode(configPath: string, options: StartOptions = {}): Promise<RunningNode> {
  const settings = await loadSettings(configPath);
  const { config } = settings;
  const log = pino({ level: config.logLevel, base: { node: config.node } });
  const live = new LiveSettings(configPath, settings, log);
  const stopped = deferred<void>();
  stopped.promise.catch(() => undefined);

  const cleanups: (() => unknown)[] = [];
  let closing: Promise<void> | undefined;
  const release = (): Promise<void> => {
    closing ??= (async () => {
      for (const cleanup of cleanups.toReversed()) await cleanup();
    })();
    return closing;
  };

  try {
    const disk = await openDataDirectory(settings.dataDir, config, { mustBeBlank: false });
    cleanups.push(() => disk.close());

    const links = new Map<number, PeerLink>();
    const shape = createShape(config.shape);
    const limits = { quotaBytes: config.quotaBytes, reserveBytes: config.reserveBytes };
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
      sendToPeer: (peer, message) => links.get(peer)?.send(message),
      onFatal: (error) => setImmediate(() => void release().finally(() => stopped.reject(error))),
    });
    cleanups.push(async () => {
      if (!node.stopped) await within(systemRuntime, LAST_FLUSH_MS, node.store.flush());
      node.stop();
    });
    await node.start();

    const authentication = new Authentication(config);
    const app = createApp(node, authentication, settings.tls);
    const peers = new PeerListener(app.server, node, authentication);
    cleanups.push(
      () => app.close(),
      () => peers.close(),
    );
    await listen(app, config.listen);

    for (const peer of config.nodes.keys()) {
      if (peer === node.node) continue;
      const link = new PeerLink({
        peer,
        log,
        settings: () => live.current,
        onRefused: () => node.peerDown(peer),
      });
      links.set(peer, link);
      cleanups.push(() => link.close());
    }

    live.follow((next) => {
      authentication.load(next.config);
      Object.assign(limits, { quotaBytes: next.config.quotaBytes, reserveBytes: next.config.reserveBytes });
      log.level = next.config.logLevel;
      if (next.tls) (app.server as TlsServer).setSecureContext({ cert: next.tls.cert, key: next.tls.key });
    });
    cleanups.push(() => live.close());
    log.info({ ...config.listen, recovering: node.replica.raft.recovering }, 'listening');
  } catch (error) {
    await release();
    throw error;
  }

  return {
    url: config.nodes[config.node - 1]?.url ?? '',
    reload: () => live.reload(),
    close: () => release().then(stopped.resolve),
    stopped: stopped.promise,
  };
}

/** Formats a blank data directory as that of a new cluster. Without this, a blank one means lost data. */
export async function formatNode(configPath: string): Promise<void> {
  const { config, dataDir } = await loadSettings(configPath);
  const disk = await openDataDirectory(dataDir, config, { mustBeBlank: true });
  try {
    await StorageNode.format(disk.engine, systemRuntime);
  } finally {
    await disk.close();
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
