import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { createShape } from '@rdcds/coding';
import { BufferPool, parseConfig, readConfigFile, systemRuntime } from '@rdcds/platform';
import {
  type ClientConfig,
  type ClientConfigInput,
  clientConfigSchema,
  Layout,
  MIB,
  RdcdsError,
} from '@rdcds/protocol';
import { type ConnectOptions, optionsOf } from './options.js';
import { createSession, storeOf } from './session.js';
import type { Store } from './store.js';
import { HttpTransport } from './transport/http-transport.js';

const DEFAULT_CONFIG = '.rdcds/client.json';
const POOL_BYTES = 96 * MIB;

/**
 * Opens a client from a config file or its parsed contents: by default the file that `RDCDS_CONFIG`
 * names, or else `.rdcds/client.json`. No node needs to be up yet.
 */
export async function connect(
  config?: string | URL | ClientConfigInput,
  options: ConnectOptions = {},
): Promise<Store> {
  const { onWrong } = optionsOf('connect', options);
  const parsed = await loadConfig(config);
  const shape = createShape(parsed.shape);
  const pool = new BufferPool(POOL_BYTES);
  return storeOf(
    createSession({
      shape,
      layout: new Layout(shape),
      epochMs: parsed.epochMs,
      minSecrecy: parsed.minSecrecy ?? Math.min(1, shape.slack),
      compact: parsed.compact ?? false,
      verify: parsed.verify ?? 0,
      onWrong,
      urls: parsed.nodes.map(({ url }) => url),
      runtime: systemRuntime,
      transport: new HttpTransport(parsed, pool),
      pool,
    }),
  );
}

export async function loadConfig(
  config: string | URL | ClientConfigInput | undefined,
): Promise<ClientConfig> {
  if (config instanceof URL) {
    if (config.protocol === 'file:') return readConfigFile(fileURLToPath(config), clientConfigSchema);
    throw new RdcdsError('INVALID_ARGUMENT', "A config's URL must name a file, such as a client.json.");
  }
  if (config !== undefined && typeof config !== 'string')
    return parseConfig(config, clientConfigSchema, 'The config');
  const path = config ?? (process.env.RDCDS_CONFIG || undefined);
  if (path === undefined && !existsSync(DEFAULT_CONFIG)) {
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `No cluster is named, and there is no ${DEFAULT_CONFIG} here. ` +
        'Start one with `rdcds up`, or give the path of a client.json, directly or in RDCDS_CONFIG.',
    );
  }
  return readConfigFile(path ?? DEFAULT_CONFIG, clientConfigSchema);
}
