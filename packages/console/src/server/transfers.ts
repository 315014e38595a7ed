// Uploads and downloads. Both stream, at the pace of the slower side, so no object is held in memory.
import { randomBytes } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { pipeline } from 'node:stream/promises';
import type { Change, PutOptions, Store } from '@rdcds/client';
import { putWithEtag } from '@rdcds/client/etag';
import { RdcdsError } from '@rdcds/protocol';
import type { FastifyReply } from 'fastify';
import type { Download, Transfer } from '../messages.js';
import { inConsoleTerms } from './failures.js';
import { HEADERS } from './guards.js';

const TICKET_MS = 60_000;
const KEPT_DOWNLOADS = 20;

export class Transfers {
  last: Transfer | null = null;
  /** The downloads that are running, and the last few that have ended. */
  downloads: Download[] = [];
  private readonly tickets = new Map<string, Download>();
  private serial = 0;

  constructor(
    private readonly store: Store,
    /** The config's `verify`, or null if it has none. */
    private readonly verify: number | null,
  ) {}

  async upload(key: string, body: IncomingMessage, options: PutOptions): Promise<Change> {
    try {
      const change = await putWithEtag(this.store, key, body.iterator({ destroyOnReturn: false }), options);
      const { size, secrecy, cost } = change;
      this.last = { direction: 'upload', key, size, level: secrecy, cost };
      return change;
    } finally {
      // Drain the body after a failure, since a browser reads the answer only once it has sent everything.
      body.removeAllListeners('readable').on('data', () => {});
    }
  }

  /**
   * Returns a link that is good for one download. A browser streams to disk only from a link, and may record that link
   * in the file's metadata, so the link must not hold the token.
   */
  async offer(key: string, versionId: string | undefined): Promise<{ id: number; url: string }> {
    // A missing key fails here, where the page can show why, and not in the browser's download.
    const { size } = await this.store.stat(key, { versionId });
    const ticket = randomBytes(24).toString('hex');
    const id = ++this.serial;
    this.tickets.set(ticket, { id, key, versionId, size, bytes: 0, state: 'running' });
    setTimeout(() => this.tickets.delete(ticket), TICKET_MS).unref();
    return { id, url: `/download?ticket=${ticket}` };
  }

  async download(ticket: string, reply: FastifyReply): Promise<void> {
    const download = this.tickets.get(ticket);
    if (!download) throw new RdcdsError('FORBIDDEN', 'This link is used up. Start the download again.');
    this.tickets.delete(ticket);
    this.downloads = this.downloads.filter(
      ({ id, state }) => state === 'running' || id > download.id - KEPT_DOWNLOADS,
    );
    this.downloads.push(download);
    try {
      this.last = await this.send(download, reply);
      download.state = 'done';
    } catch (error) {
      download.state = 'failed';
      download.error = error instanceof RdcdsError ? inConsoleTerms(error) : 'The browser stopped it.';
      if (!reply.sent) throw error;
    }
  }

  private async send(download: Download, reply: FastifyReply): Promise<Transfer> {
    const { key, versionId } = download;
    const read = await this.store.getStream(key, {
      versionId,
      onProgress: ({ bytes }) => Object.assign(download, { bytes }),
    });
    const { size } = read;
    download.size = size;
    // The Content-Length keeps a read that fails midway from passing for a whole file.
    reply.hijack().raw.writeHead(200, {
      ...HEADERS,
      'content-type': 'application/octet-stream',
      'content-disposition': `attachment; filename*=UTF-8''${encodedName(key)}`,
      'content-length': size,
    });
    await pipeline(read.stream, reply.raw);
    const level = this.verify ?? (read.verified ? 1 : 0);
    return { direction: 'download', key, size, level, cost: read.cost };
  }
}

/** A download is named after the key's last part, less any characters that could disguise its file type. */
function encodedName(key: string): string {
  const name = key.split('/').findLast((part) => part !== '') ?? 'object';
  return encodeURIComponent(name.replace(/[\p{Cc}\p{Bidi_Control}\\]/gu, '_')).replace(
    /['()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16)}`,
  );
}
