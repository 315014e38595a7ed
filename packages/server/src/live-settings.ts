import { isDeepStrictEqual } from 'node:util';
import { messageOf, type NodeConfig, RdcdsError } from '@rdcds/protocol';
import type { Log } from './context.js';
import { loadSettings, type Settings } from './settings.js';

const POLL_MS = 1000;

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

/** Follows the config and certificate files. It polls, as mounted secrets change without a file event. */
export class LiveSettings {
  private timer: NodeJS.Timeout | undefined;
  private apply: (settings: Settings) => void = () => undefined;
  private problem: string | undefined;

  constructor(
    private readonly path: string,
    public current: Settings,
    private readonly log: Log,
  ) {}

  follow(apply: (settings: Settings) => void): void {
    this.apply = apply;
    this.timer = setInterval(() => this.reload().catch(() => undefined), POLL_MS).unref();
  }

  /** If the files are no good, it rejects and the old settings stay. */
  async reload(): Promise<void> {
    try {
      const next = await loadSettings(this.path);
      if (!isDeepStrictEqual(next, this.current)) this.adopt(next);
      this.problem = undefined;
    } catch (error) {
      if (this.problem !== messageOf(error))
        this.log.error({ cause: messageOf(error) }, 'kept the old config');
      this.problem = messageOf(error);
      throw error;
    }
  }

  close(): void {
    clearInterval(this.timer);
  }

  private adopt(next: Settings): void {
    const { config, tls } = this.current;
    if (
      Boolean(next.tls) !== Boolean(tls) ||
      next.config.cluster !== config.cluster ||
      next.config.node !== config.node
    ) {
      throw new RdcdsError('INVALID_ARGUMENT', 'A change of cluster, node or protocol needs a restart.');
    }
    const ignored = FIXED_FIELDS.filter((field) => !isDeepStrictEqual(next.config[field], config[field]));
    this.current = next;
    this.apply(next);
    this.log.info({ ...(ignored.length > 0 && { needsRestart: ignored }) }, 'reloaded the config');
  }
}
