// What the tray knows of an upload and of a download alike.

export interface Transfer {
  readonly direction: 'upload' | 'download';
  readonly key: string;
  /** `exists` waits for the user to say whether the object may be replaced. */
  state: 'waiting' | 'running' | 'done' | 'failed' | 'exists' | 'skipped' | 'stopped';
  size: number;
  bytes: number;
  /** When the transfer was started, or last needed the user's attention. The tray sorts by it. */
  atMs: number;
  error?: string | undefined;
}

export function fail(transfer: Transfer, error: string): void {
  Object.assign(transfer, { state: 'failed', error, atMs: performance.now() });
}
