import { dirname, resolve, sep } from 'node:path';
import { createSecureContext } from 'node:tls';
import { decodeText, readConfigFile, readSmallFile } from '@rdcds/platform';
import { messageOf, type NodeConfig, nodeConfigSchema, quote, RdcdsError } from '@rdcds/protocol';

/** The node's certificates and key, as PEM text. */
export interface TlsMaterial {
  ca: string | undefined;
  cert: string;
  key: string;
}

/** A node's config, with the files that it names. */
export interface Settings {
  config: NodeConfig;
  dataDir: string;
  backupDir: string;
  tls: TlsMaterial | undefined;
  /** The files that these were read from. */
  files: string[];
}

export async function loadSettings(configPath: string): Promise<Settings> {
  const config = await readConfigFile(configPath, nodeConfigSchema);
  const base = dirname(resolve(configPath));
  const url = config.nodes[config.node - 1]?.url;
  if (url?.startsWith('https:') !== Boolean(config.tls)) {
    const problem = config.tls ? 'sets tls, but' : 'has no tls section, though';
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `Config ${quote(configPath)} ${problem} this node's URL is ${url}.`,
    );
  }
  const dataDir = resolve(base, config.dataDir);
  const backupDir = resolve(base, config.backupDir ?? `${dataDir}-backups`);
  if (`${backupDir}${sep}`.startsWith(`${dataDir}${sep}`))
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `Config ${quote(configPath)} has its backupDir within its dataDir.`,
    );
  const tlsFiles = Object.values(config.tls ?? {}).flatMap((path) => (path ? resolve(base, path) : []));
  return {
    config,
    files: [...new Set([resolve(configPath), ...tlsFiles])],
    dataDir,
    backupDir,
    tls: config.tls && (await loadTls(base, config.tls)),
  };
}

async function loadTls(base: string, paths: NonNullable<NodeConfig['tls']>): Promise<TlsMaterial> {
  const read = async (path: string): Promise<string> => {
    const source = `TLS file ${quote(resolve(base, path))}`;
    return decodeText(await readSmallFile(resolve(base, path), source), source);
  };
  const ca = paths.ca === undefined ? undefined : await read(paths.ca);
  const tls = { ca, cert: await read(paths.cert), key: await read(paths.key) };
  try {
    createSecureContext(tls);
  } catch (error) {
    throw new RdcdsError(
      'INVALID_ARGUMENT',
      `The node's TLS certificate or key is unusable: ${messageOf(error)}.`,
    );
  }
  return tls;
}
