import { closeSync, fsync, openSync } from 'node:fs';
import { promisify } from 'node:util';

const syncDescriptor = promisify(fsync);

/** Makes the creation or removal of a directory's entries durable. */
export async function syncDirectory(path: string): Promise<void> {
  // Windows cannot open a directory, and journals its entries by itself.
  if (process.platform === 'win32') return;
  const descriptor = openSync(path, 'r');
  try {
    await syncDescriptor(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Lets files that are written at about the same time share their directory's sync. */
export class DirectorySync {
  private running: Promise<unknown> = Promise.resolve();
  private next: Promise<void> | undefined;

  constructor(private readonly path: string) {}

  /** Resolves after a sync that began after the call. */
  sync(): Promise<void> {
    if (!this.next) {
      this.next = this.running.then(() => {
        this.next = undefined;
        return syncDirectory(this.path);
      });
      this.running = this.next.catch(() => undefined);
    }
    return this.next;
  }
}
