import { isDeepStrictEqual } from 'node:util';
import { WatchedFiles } from '@rdcds/platform';
import { type NodeConfig, RdcdsError } from '@rdcds/protocol';
import type { Log } from './context.js';
import { loadSettings, type Settings } from './settings.js';

const FIXED_FIELDS: readonly (keyof NodeConfig)[] = [
  'cluster',
  'shape',
  'node',
  'listen',
  'dataDir',
  'epochMs',
  'logEntries',
  'verifyBytesPerSecond',
];

/** Reloads a node's config and certificate files when they change. */
export class LiveSettings extends WatchedFiles<Settings> {
  private readonly followers: ((settings: Settings) => void)[] = [];

  constructor(path: string, initial: Settings, log: Log) {
    super(initial, {
      load: () => loadSettings(path),
      filesOf: ({ files }) => files,
      check: checkSameNode,
      onChange: (next, { config }) => {
        for (const apply of this.followers) apply(next);
        const ignored = FIXED_FIELDS.filter((field) => !isDeepStrictEqual(next.config[field], config[field]));
        log.info({ ...(ignored.length > 0 && { needsRestart: ignored }) }, 'reloaded the config');
      },
      onProblem: (cause) => log.error({ cause }, 'kept the old config'),
    });
  }

  follow(apply: (settings: Settings) => void): void {
    this.followers.push(apply);
  }
}

function checkSameNode(next: Settings, { config, tls }: Settings): void {
  if (
    Boolean(next.tls) !== Boolean(tls) ||
    next.config.cluster !== config.cluster ||
    next.config.node !== config.node
  ) {
    throw new RdcdsError('INVALID_ARGUMENT', 'A change of cluster, node or protocol needs a restart.');
  }
}
