// The downloads that this page has asked for. The browser saves them, and the server tells how they fare.
import type { Stat } from '@rdcds/client';
import type { Download as Report } from '../../messages.js';
import { asFailure, server } from '../requests.js';
import { fail, type Transfer } from './transfer.js';

export interface Download extends Transfer {
  readonly direction: 'download';
  /** Undefined for whatever the key holds when the download starts. */
  readonly versionId: string | undefined;
  /** The id that the server gave to the latest attempt. */
  id?: number | undefined;
}

export class Downloads {
  all: Download[] = [];

  constructor(
    private readonly onProgress: () => void,
    private readonly onStarted: () => void,
  ) {}

  add({ key, size }: Stat, versionId?: string): void {
    const download: Download = {
      direction: 'download',
      key,
      versionId,
      size,
      bytes: 0,
      state: 'waiting',
      atMs: 0,
    };
    this.all.push(download);
    void this.start(download);
  }

  async start(download: Download): Promise<void> {
    Object.assign(download, { id: undefined, error: undefined, state: 'waiting', atMs: performance.now() });
    this.onProgress();
    try {
      download.id = await server.download(download.key, download.versionId);
      this.onStarted();
    } catch (error) {
      fail(download, asFailure(error).message);
      this.onProgress();
    }
  }

  /** Updates the downloads from the server's reports. Those that it no longer reports keep their last state. */
  follow(reports: readonly Report[]): void {
    for (const { id, size, bytes, state, error = '' } of reports) {
      const download = this.all.find((one) => one.id === id);
      if (!download || download.state === 'failed') continue;
      Object.assign(download, { size, bytes, state });
      if (state === 'failed') fail(download, error);
    }
  }
}
