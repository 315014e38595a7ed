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
  private readonly followers: ((settings: Settings) => void)[] = [];
  private problem: string | undefined;
  private reading: Promise<void> = Promise.resolve();

  constructor(
    private readonly path: string,
    public current: Settings,
    private readonly log: Log,
  ) {}

  /** False while the files are no good, and the node runs on older settings. */
  get isSound(): boolean {
    return this.problem === undefined;
  }

  follow(apply: (settings: Settings) => void): void {
    this.followers.push(apply);
  }

  watch(): void {
    this.timer = setInterval(() => this.reload().catch(() => undefined), POLL_MS).unref();
  }

  /** If the files are no good, it rejects and the old settings stay. */
  reload(): Promise<void> {
    // In turn, or a slow reading could bring back a credential that a later one revoked.
    const result = this.reading.then(() => this.read());
    this.reading = result.catch(() => undefined);
    return result;
  }

  close(): void {
    clearInterval(this.timer);
  }

  private async read(): Promise<void> {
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
    for (const apply of this.followers) apply(next);
    this.log.info({ ...(ignored.length > 0 && { needsRestart: ignored }) }, 'reloaded the config');
  }
}
