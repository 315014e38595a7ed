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
import { checkArguments } from '../api/arguments.js';
import type { ConnectOptions } from '../api/options.js';
import type { Store } from '../api/store.js';
import { HttpTransport } from '../connecting/transport/http-transport.js';
import { createClusterClient } from '../groups/cluster-client.js';
import type { GroupEntry } from '../groups/group.js';
import { Router } from '../groups/router.js';
import type { Pools } from '../shares/coder.js';
import { storeOf } from './store.js';

const DEFAULT_CONFIG = '.rdcds/client.json';
/** The property that holds the path of a config's file. As a symbol, it survives `{ ...config }` and stays out of JSON. */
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
  checkArguments({ connect: options });
  return openStore(await loadConfig(config), options);
}

/** What a gateway chooses for each of its many clients. */
export interface Wiring {
  pools: Pools;
  /** The access key id of a credential. The client then has only its rights, and the config must be an admin's. */
  actsFor?: string | undefined;
  /** While this holds, the client moves fewer segments at once. */
  isShortOfMemory?: () => boolean;
}

export function openStore(config: Loaded, options: ConnectOptions, wiring?: Wiring): Store {
  return storeOf(routerOf(config, options, wiring));
}

export function routerOf(
  config: Loaded,
  options: ConnectOptions = {},
  wiring: Wiring = { pools: newPools() },
): Router {
  const entriesOf = (from: ClientConfig): GroupEntry[] =>
    groupsOf(from).map((group) => entryOf(group, config, options, wiring));
  const path = config[FILE];
  // The file is read again when a call fails. If that fails too, as while it is being edited, the call's own error stands.
  const reread = async (): Promise<GroupEntry[] | undefined> =>
    path === undefined ? undefined : loadFile(path).then(entriesOf, () => undefined);
  return new Router(entriesOf(config), reread);
}

/** `settings` hold for every group. */
export function entryOf(
  group: GroupConfig,
  settings: ClientConfig,
  { onWrong, onUnchecked }: ConnectOptions = {},
  { pools, actsFor, isShortOfMemory }: Wiring = { pools: newPools() },
): GroupEntry {
  const open = (): ReturnType<GroupEntry['open']> => {
    const shape = createShape(group.shape);
    return createClusterClient({
      shape,
      layout: new Layout(shape),
      epochMs: group.epochMs,
      minSecrecy: settings.minSecrecy ?? Math.min(1, shape.slack),
      compact: settings.compact ?? false,
      verify: settings.verify ?? 'auto',
      onWrong,
      onUnchecked,
      secret: settings.s3Secret ?? settings.secret,
      urls: group.nodes.map(({ url }) => url),
      runtime: systemRuntime,
      transport: new HttpTransport(group, pools.wire, actsFor),
      pools,
      isShortOfMemory,
    });
  };
  return { clusterId: group.cluster, open };
}

export function newPools(idleBytes: number = 128 * MIB): Pools {
  return { plain: new BufferPool(idleBytes / 4), wire: new BufferPool((3 * idleBytes) / 4) };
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
