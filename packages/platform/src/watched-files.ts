import { unwatchFile, watchFile } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '@rdcds/protocol';

const POLL_MS = 1000;
/**
 * The files are also reread this often, to catch a change that polling misses, such as one with the same size and time.
 */
const REREAD_MS = 30_000;

export interface FileSource<T> {
  load(): Promise<T>;
  /** The files that `value` was read from. */
  filesOf(value: T): readonly string[];
  /** Throws if `next` cannot take the place of `current`. */
  check?(next: T, current: T): void;
  onChange(next: T, before: T): void;
  /** Called when the files cannot be loaded, and not again while the cause stays the same. */
  onProblem(cause: string): void;
}

/**
 * A value that is reloaded when its files change, such as a config or a certificate. It polls, because a mounted
 * secret changes without a file event.
 */
export class WatchedFiles<T> {
  private timer: NodeJS.Timeout | undefined;
  /** The files that are being polled, or undefined before `watch` and after `close`. */
  private watched: readonly string[] | undefined;
  private problem: string | undefined;
  private reading: Promise<void> = Promise.resolve();

  constructor(
    public current: T,
    private readonly source: FileSource<T>,
  ) {}

  /** False while the files are invalid, in which case `current` is the last valid value. */
  get isSound(): boolean {
    return this.problem === undefined;
  }

  watch(): void {
    this.watched = [];
    this.plan(POLL_MS);
  }

  /** Reads the files again. If they are invalid, it rejects and the old value stays. */
  reload(): Promise<void> {
    // Reloads run one at a time, or a slow one could bring back a credential that a later one revoked.
    const result = this.reading.then(() => this.read());
    this.reading = result.catch(() => undefined);
    return result;
  }

  close(): void {
    clearTimeout(this.timer);
    for (const file of this.watched ?? []) unwatchFile(file, this.onPoll);
    this.watched = undefined;
  }

  private readonly onPoll = (): void => void this.reload().catch(() => undefined);

  private async read(): Promise<void> {
    const before = this.current;
    try {
      const next = await this.source.load();
      if (!isDeepStrictEqual(next, before)) {
        this.source.check?.(next, before);
        this.current = next;
        this.source.onChange(next, before);
      }
      this.problem = undefined;
    } catch (error) {
      if (this.problem !== messageOf(error)) this.source.onProblem(messageOf(error));
      this.problem = messageOf(error);
      throw error;
    } finally {
      // Reread soon after a change or a failure, since the config may now name files that are not being polled yet.
      this.plan(this.isSound && this.current === before ? REREAD_MS : POLL_MS);
    }
  }

  /**
   * Polls the current files, and schedules a reread. `watchFile` polls outside JavaScript, so an idle process stays
   * idle.
   */
  private plan(rereadMs: number): void {
    const { watched } = this;
    if (!watched) return;
    const files = [...new Set(this.source.filesOf(this.current))];
    for (const file of watched) if (!files.includes(file)) unwatchFile(file, this.onPoll);
    for (const file of files)
      if (!watched.includes(file)) watchFile(file, { interval: POLL_MS, persistent: false }, this.onPoll);
    this.watched = files;
    clearTimeout(this.timer);
    this.timer = setTimeout(this.onPoll, rereadMs).unref();
  }
}
