// Uploads and downloads. Both stream, at the pace of the slower side, so no object is held in memory.
import { randomBytes } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { pipeline } from 'node:stream/promises';
import type { Change, PutOptions, Stat, Store } from '@rdcds/client';
import { createShape, type ShapeParameters } from '@rdcds/coding';
import { RdcdsError } from '@rdcds/protocol';
import type { FastifyReply } from 'fastify';
import type { Download, Transfer } from '../messages.js';
import { inConsoleTerms } from './failures.js';
import { HEADERS } from './guards.js';
import { nodeBytesOfRead, nodeBytesOfWrite } from './node-bytes.js';

const TICKET_MS = 60_000;
const KEPT_DOWNLOADS = 20;

export class Transfers {
  last: Transfer | null = null;
  /** Those that run, and the last few that have ended. */
  downloads: Download[] = [];
  private readonly tickets = new Map<string, Download>();
  private serial = 0;

  constructor(
    private readonly store: Store,
    /** That of the group which has the key. */
    private readonly shapeAt: (key: string) => ShapeParameters,
    private readonly verify: number,
  ) {}

  async upload(key: string, body: IncomingMessage, options: PutOptions): Promise<Change> {
    try {
      const change = await this.store.put(key, body.iterator({ destroyOnReturn: false }), options);
      const { size, secrecy, cost } = change;
      const nodeBytes = nodeBytesOfWrite(createShape(this.shapeAt(key)), change);
      this.last = { direction: 'upload', key, size, level: secrecy, cost, nodeBytes };
      return change;
    } finally {
      // A browser reads the answer only once it has sent everything.
      body.removeAllListeners('readable').on('data', () => {});
    }
  }

  /**
   * A browser saves a stream only from a link, and may note that link in the file. So it gets a ticket for one
   * download, and not the token.
   */
  async offer(key: string): Promise<{ id: number; url: string }> {
    // This refuses early, where the page can say why. Attributes that do not open are no reason to.
    const { size } = await this.store.stat(key).catch((error: unknown) => {
      if (error instanceof RdcdsError && error.code === 'CORRUPT') return { size: 0 };
      throw error;
    });
    const ticket = randomBytes(24).toString('hex');
    const id = ++this.serial;
    this.tickets.set(ticket, { id, key, size, bytes: 0, state: 'running' });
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
    const { key } = download;
    const read = await this.store.getStream(key, {
      onProgress: ({ bytes }) => Object.assign(download, { bytes }),
    });
    const { size } = read;
    download.size = size;
    // Only the picture of the transfer needs this.
    const describing = read.stat().catch((): Partial<Stat> => ({}));
    // With the length promised, a read that fails midway cannot pass for a whole file.
    reply.hijack().raw.writeHead(200, {
      ...HEADERS,
      'content-type': 'application/octet-stream',
      'content-disposition': `attachment; filename*=UTF-8''${encodedName(key)}`,
      'content-length': size,
    });
    await pipeline(read.stream, reply.raw);
    const { cost } = read;
    const nodeBytes = nodeBytesOfRead(
      createShape(this.shapeAt(key)),
      { ...(await describing), size, cost },
      this.verify,
    );
    return { direction: 'download', key, size, level: this.verify, cost, nodeBytes };
  }
}

/** The last part of a key, with nothing that would end the header or disguise the file's ending. */
function encodedName(key: string): string {
  const name = key.split('/').findLast((part) => part !== '') ?? 'object';
  return encodeURIComponent(name.replace(/[\p{Cc}\p{Bidi_Control}\\]/gu, '_')).replace(
    /['()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16)}`,
  );
}
