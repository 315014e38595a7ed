// The files on their way up, a few at a time. None replaces an object unless the user says so.
import { asFailure, server } from '../requests.js';

/** A browser opens six connections to one server, and the rest of the page needs some. */
const AT_ONCE = 3;

export interface Upload {
  readonly key: string;
  readonly file: File;
  readonly compact: boolean;
  readonly askedMs: number;
  /** `exists` waits for the user. */
  state: 'waiting' | 'running' | 'done' | 'failed' | 'exists';
  bytes: number;
  /** That of the object which it would replace. */
  version?: number;
  error?: string;
  stopper?: AbortController;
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

  add(files: [key: string, file: File][], compact: boolean): void {
    const askedMs = performance.now();
    for (const [key, file] of files)
      this.all.push({ key, file, compact, askedMs, state: 'waiting', bytes: 0 });
    this.advance();
  }

  replaceExisting(): void {
    for (const upload of this.all) if (upload.state === 'exists') upload.state = 'waiting';
    this.advance();
  }

  /** Stops those that are running. */
  remove(isUnwanted: (upload: Upload) => boolean): void {
    for (const upload of this.all.filter(isUnwanted)) upload.stopper?.abort();
    this.all = this.all.filter((upload) => !isUnwanted(upload));
    this.onProgress();
  }

  private advance(): void {
    while (this.running < AT_ONCE) {
      const next = this.all.find(({ state }) => state === 'waiting');
      if (!next) break;
      void this.send(next);
    }
    this.onProgress();
  }

  private async send(upload: Upload): Promise<void> {
    const { key, file, compact } = upload;
    this.running++;
    upload.state = 'running';
    upload.stopper = new AbortController();
    try {
      const existing = upload.version === undefined && (await server.stat(key));
      if (existing) {
        upload.version = existing.version;
        upload.state = 'exists';
        return;
      }
      await server.upload(
        file,
        { key, version: upload.version ?? 0, compact },
        upload.stopper.signal,
        (bytes) => {
          upload.bytes = bytes;
          this.onProgress();
        },
      );
      upload.state = 'done';
    } catch (error) {
      upload.state = 'failed';
      upload.error = asFailure(error).message;
    } finally {
      this.running--;
      this.advance();
      if (!this.isBusy) this.onStored();
    }
  }
}
