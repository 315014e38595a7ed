// The files on their way up, a few at a time. None replaces an object unless the user says so.
import type { Stat } from '@rdcds/client';
import { asFailure, Failure, server } from '../requests.js';
import { fail, type Transfer } from './transfer.js';

/** A browser opens six connections to one server, and the rest of the page needs some. */
const AT_ONCE = 3;

/** A file's path under the target folder. It is opened only in its turn, so an unreadable file fails alone. */
export type Picked = [path: string, open: () => File | Promise<File>];

export interface Upload extends Transfer {
  readonly direction: 'upload';
  readonly open: Picked[1];
  /** The class that the user chose, or undefined if they chose none. */
  readonly compact: boolean | undefined;
  /** The object that it would replace, as the user was told of it. */
  existing?: Stat;
  mayReplace?: boolean;
  stopper?: AbortController;
}

/** The user's choice of class. Without one, a compact object stays compact, and otherwise the config decides. */
export function compactOf({ compact, existing }: Upload): boolean | undefined {
  return compact ?? (existing?.compact || undefined);
}

export class Uploads {
  all: Upload[] = [];
  private running = 0;

  constructor(
    private readonly onProgress: () => void,
    private readonly onStored: () => void,
  ) {}

  get isBusy(): boolean {
    return this.running > 0;
  }

  add(folder: string, files: Picked[], compact: boolean | undefined): void {
    const common = { direction: 'upload', compact, atMs: performance.now(), size: 0, bytes: 0 } as const;
    for (const [path, open] of files)
      this.all.push({ key: folder + path, open, state: 'waiting', ...common });
    this.advance();
  }

  /** Applies the user's answer to every upload that is waiting because its key exists. */
  answer(mayReplace: boolean): void {
    for (const upload of this.all)
      if (upload.state === 'exists')
        Object.assign(upload, { mayReplace, state: mayReplace ? 'waiting' : 'skipped' });
    this.advance();
  }

  restart(uploads: readonly Upload[]): void {
    for (const upload of uploads) Object.assign(upload, { state: 'waiting', bytes: 0, error: undefined });
    this.advance();
  }

  /** A running upload counts as stopped only once the server has said that it stored nothing. */
  stop(): void {
    for (const upload of this.all) {
      if (upload.state === 'waiting') upload.state = 'stopped';
      if (upload.state === 'running') upload.stopper?.abort();
    }
    this.onProgress();
  }

  private advance(): void {
    while (this.running < AT_ONCE) {
      const next = this.all.find(({ state }) => state === 'waiting');
      if (!next) break;
      void this.run(next);
    }
    this.onProgress();
  }

  private async run(upload: Upload): Promise<void> {
    this.running++;
    upload.state = 'running';
    upload.stopper = new AbortController();
    const { signal } = upload.stopper;
    try {
      upload.state = await this.send(upload, signal);
    } catch (error) {
      if (error === signal.reason) upload.state = 'stopped';
      else this.failWith(upload, asFailure(error));
    } finally {
      this.running--;
      this.advance();
      if (!this.isBusy) this.onStored();
    }
  }

  /** The files that wait would likely meet the same quota or revocation, so they are held back until the user resumes. */
  private failWith(upload: Upload, { code, message }: Failure): void {
    fail(upload, message);
    if (code !== 'UNAUTHORIZED' && code !== 'QUOTA_EXCEEDED') return;
    for (const other of this.all) if (other.state === 'waiting') other.state = 'stopped';
  }

  private async send(upload: Upload, signal: AbortSignal): Promise<'done' | 'exists'> {
    const { key } = upload;
    const file = await upload.open();
    upload.size = file.size;
    const existing = await server.stat(key);
    signal.throwIfAborted();
    if (existing?.type === 'vector')
      throw new Failure('CONFLICT', 'This key holds a sum, which a file never replaces. Delete it first.');
    // The user's consent covers only the version that they were told of.
    if (existing && !(upload.mayReplace && existing.version === upload.existing?.version)) {
      Object.assign(upload, { existing, mayReplace: false, atMs: performance.now() });
      return 'exists';
    }
    const query = { key, version: existing?.version ?? 0, compact: compactOf(upload) };
    await server.upload(file, query, signal, (bytes) => {
      upload.bytes = bytes;
      this.onProgress();
    });
    return 'done';
  }
}
