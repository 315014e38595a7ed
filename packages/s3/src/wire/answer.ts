// What an operation answers, and how that reaches the socket. A client must never take a part of a body for
// the whole: nothing is promised before the first bytes are at hand, and a failure after that breaks the
// connection.
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { releaseChunk } from '@rdcds/platform';
import { XML_DECLARATION } from './xml.js';

export type AnswerHeaders = Record<string, string | number | undefined>;

export interface Answer {
  /** Default: 200. */
  status?: number;
  headers?: AnswerHeaders;
  /** From `renderXml`. */
  xml?: string;
  /** Its length must be among the headers. Each chunk is freed once it is sent. */
  body?: AsyncIterable<Uint8Array>;
}

export const NO_CONTENT: Answer = { status: 204 };

/** Sends the one answer to one request. */
export class Responder {
  /** These headers go with any answer, even an error. */
  readonly headers: AnswerHeaders = {};
  sentBytes = 0;
  private isKeepingAlive = false;
  private wroteMs: number | undefined;

  constructor(
    private readonly response: ServerResponse,
    private readonly signal: AbortSignal,
  ) {}

  /** Whether the headers have been sent, so that it is too late to answer with an error. */
  get isCommitted(): boolean {
    return this.response.headersSent && !this.isKeepingAlive;
  }

  /** For how long the client has left the latest chunk of the answer unread. */
  get stalledMs(): number {
    return this.wroteMs === undefined || this.response.writableLength === 0
      ? 0
      : performance.now() - this.wroteMs;
  }

  /**
   * Keeps the client waiting through a long copy, as S3 does: the status is 200, spaces follow, and the document at the
   * end may be an error.
   */
  async keepAliveDuring<T>(work: Promise<T>, everyMs: number): Promise<T> {
    const timer = setInterval(() => {
      if (!this.isKeepingAlive) this.writeHead(200, { 'Content-Type': 'application/xml' });
      this.response.write(this.isKeepingAlive ? ' ' : XML_DECLARATION);
      this.isKeepingAlive = true;
    }, everyMs);
    try {
      return await work;
    } finally {
      clearInterval(timer);
    }
  }

  async send({ status = 200, headers = {}, xml, body }: Answer): Promise<void> {
    if (this.isKeepingAlive) {
      this.response.end(xml);
    } else if (body) {
      await this.stream(status, headers, body);
    } else if (xml !== undefined) {
      const text = Buffer.from(XML_DECLARATION + xml);
      this.writeHead(status, {
        ...headers,
        'Content-Type': 'application/xml',
        'Content-Length': text.length,
      });
      this.sentBytes += text.length;
      this.wroteMs = performance.now();
      this.response.end(text);
    } else {
      const hasLength = status !== 204 && status !== 304;
      this.writeHead(status, { 'Content-Length': hasLength ? 0 : undefined, ...headers });
      this.response.end();
    }
  }

  private async stream(
    status: number,
    headers: AnswerHeaders,
    body: AsyncIterable<Uint8Array>,
  ): Promise<void> {
    const { response, signal } = this;
    response.strictContentLength = true;
    for await (const chunk of body) {
      if (!response.headersSent) this.writeHead(status, headers);
      this.sentBytes += chunk.length;
      this.wroteMs = performance.now();
      const hasRoom = response.write(chunk, (error) => error ?? releaseChunk(chunk));
      if (!hasRoom) await once(response, 'drain', { signal });
    }
    if (!response.headersSent) this.writeHead(status, headers);
    response.end();
  }

  private writeHead(status: number, own: AnswerHeaders): void {
    const headers = Object.assign({}, this.headers, own);
    const lines: string[] = [];
    for (const name in headers) {
      const value = headers[name];
      if (value !== undefined && name !== 'Content-Length') lines.push(name, asHeaderBytes(String(value)));
    }
    // The length goes last, since Node recodes a Content-Disposition that follows it.
    if (headers['Content-Length'] !== undefined)
      lines.push('Content-Length', String(headers['Content-Length']));
    this.response.writeHead(status, lines);
  }
}

/**
 * Node sends a header as Latin-1, so this gives it the UTF-8 bytes as such a string. Text with a control character is
 * encoded by RFC 2047, so that it cannot start another header.
 */
function asHeaderBytes(text: string): string {
  if (/^[\t -~]*$/.test(text)) return text;
  return /\p{Cc}/u.test(text) ? encodeWord(text) : Buffer.from(text).toString('latin1');
}

/** Encodes text for a header, by RFC 2047. */
export function encodeWord(text: string): string {
  return `=?UTF-8?B?${Buffer.from(text).toString('base64')}?=`;
}
