import { unwatchFile, watchFile } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { messageOf, type NodeConfig, RdcdsError } from '@rdcds/protocol';
import type { Log } from './context.js';
import { loadSettings, type Settings } from './settings.js';

const POLL_MS = 1000;
/** For a change that leaves a file's size and times as they were, or fell between a reading and a poll. */
const REREAD_MS = 30_000;

const FIXED_FIELDS: readonly (keyof NodeConfig)[] = [
  'cluster',
  'shape',
  'node',
  'listen',
  'dataDir',
  'epochMs',
  'logEntries',
  'verifyBytesPerSecond',
  'directIo',
];

/** Follows the config and certificate files. It polls, as mounted secrets change without a file event. */
export class LiveSettings {
  private timer: NodeJS.Timeout | undefined;
  /** Undefined unless it is watching. */
  private watched: readonly string[] | undefined;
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
    this.watched = [];
    this.plan(POLL_MS);
  }

  /** If the files are no good, it rejects and the old settings stay. */
  reload(): Promise<void> {
    // In turn, or a slow reading could bring back a credential that a later one revoked.
    const result = this.reading.then(() => this.read());
    this.reading = result.catch(() => undefined);
    return result;
  }

  close(): void {
    clearTimeout(this.timer);
    for (const file of this.watched ?? []) unwatchFile(file, this.onChange);
    this.watched = undefined;
  }

  private readonly onChange = (): void => void this.reload().catch(() => undefined);

  private async read(): Promise<void> {
    const before = this.current;
    try {
      const next = await loadSettings(this.path);
      if (!isDeepStrictEqual(next, this.current)) this.adopt(next);
      this.problem = undefined;
    } catch (error) {
      if (this.problem !== messageOf(error))
        this.log.error({ cause: messageOf(error) }, 'kept the old config');
      this.problem = messageOf(error);
      throw error;
    } finally {
      // A bad config may name files that are not watched, and so may a new one until its first poll.
      this.plan(this.isSound && this.current === before ? REREAD_MS : POLL_MS);
    }
  }

  /** These polls run outside JavaScript, and so cost an idle node far less than reading the files would. */
  private plan(rereadMs: number): void {
    const { watched } = this;
    const { files } = this.current;
    if (!watched) return;
    for (const file of watched) if (!files.includes(file)) unwatchFile(file, this.onChange);
    for (const file of files)
      if (!watched.includes(file)) watchFile(file, { interval: POLL_MS, persistent: false }, this.onChange);
    this.watched = files;
    clearTimeout(this.timer);
    this.timer = setTimeout(this.onChange, rereadMs).unref();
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
