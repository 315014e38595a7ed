import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createShape } from '@rdcds/coding';
import { BufferPool, parseConfig, readConfigFile, systemRuntime } from '@rdcds/platform';
import {
  type ClientConfig,
  type ClientConfigInput,
  clientConfigSchema,
  type GroupConfig,
  groupsOf,
  Layout,
  MIB,
  RdcdsError,
} from '@rdcds/protocol';
import { type GroupEntry, Router } from './groups/router.js';
import { storeOf } from './methods.js';
import { type ConnectOptions, optionsOf } from './options.js';
import { createSession } from './session.js';
import type { Store } from './store.js';
import { HttpTransport } from './transport/http-transport.js';

const DEFAULT_CONFIG = '.rdcds/client.json';
const POOL_BYTES = 96 * MIB;
/** Marks a config with the file that it came from. Being a symbol, it outlasts a spread and is never written out. */
const FILE = Symbol('file');

type Loaded = ClientConfig & { [FILE]?: string | undefined };

/**
 * Opens a client from a config file or its parsed contents: by default the file that `RDCDS_CONFIG`
 * names, or else `.rdcds/client.json`. No node needs to be up yet.
 */
export async function connect(
  config?: string | URL | ClientConfigInput,
  options: ConnectOptions = {},
): Promise<Store> {
  const checked = optionsOf('connect', options);
  return storeOf(routerOf(await loadConfig(config), checked));
}

export function routerOf(config: Loaded, options: ConnectOptions = {}): Router {
  const pool = new BufferPool(POOL_BYTES);
  const entriesOf = (from: ClientConfig): GroupEntry[] =>
    groupsOf(from).map((group) => entryOf(group, config, options, pool));
  const path = config[FILE];
  // A file that is being edited, or has gone, must not turn the call's own error into another.
  const reread = async (): Promise<GroupEntry[] | undefined> =>
    path === undefined ? undefined : loadFile(path).then(entriesOf, () => undefined);
  return new Router(entriesOf(config), systemRuntime, reread);
}

/** `settings` hold for every group. */
export function entryOf(
  group: GroupConfig,
  settings: ClientConfig,
  { onWrong }: ConnectOptions = {},
  pool: BufferPool = new BufferPool(),
): GroupEntry {
  const open = (): ReturnType<GroupEntry['open']> => {
    const shape = createShape(group.shape);
    return createSession({
      shape,
      layout: new Layout(shape),
      epochMs: group.epochMs,
      minSecrecy: settings.minSecrecy ?? Math.min(1, shape.slack),
      compact: settings.compact ?? false,
      verify: settings.verify ?? 0,
      onWrong,
      urls: group.nodes.map(({ url }) => url),
      runtime: systemRuntime,
      transport: new HttpTransport(group, pool),
      pool,
    });
  };
  return { cluster: group.cluster, open };
}

async function loadFile(path: string): Promise<Loaded> {
  return { ...(await readConfigFile(path, clientConfigSchema)), [FILE]: resolve(path) };
}

/** The file that a loaded config came from, if any. */
export function fileOf(config: Loaded): string | undefined {
  return config[FILE];
}

export async function loadConfig(
  config: string | URL | ClientConfigInput | undefined,
): Promise<ClientConfig> {
  if (config instanceof URL) {
    if (config.protocol === 'file:') return loadFile(fileURLToPath(config));
    throw new RdcdsError('INVALID_ARGUMENT', "A config's URL must name a file, such as a client.json.");
  }
  if (config !== undefined && typeof config !== 'string') {
    const parsed: Loaded = parseConfig(config, clientConfigSchema, 'The config');
    return FILE in config ? Object.assign(parsed, { [FILE]: config[FILE] }) : parsed;
  }
  const path = config ?? (process.env.RDCDS_CONFIG || undefined);
  if (path === undefined && !existsSync(DEFAULT_CONFIG)) {
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `No cluster is named, and there is no ${DEFAULT_CONFIG} here. ` +
        'Start one with `rdcds up`, or give the path of a client.json, directly or in RDCDS_CONFIG.',
    );
  }
  return loadFile(path ?? DEFAULT_CONFIG);
}
