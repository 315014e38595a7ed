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
  /** They go with any answer, an error too. */
  readonly headers: AnswerHeaders = {};
  sentBytes = 0;
  private isStalling = false;

  constructor(
    private readonly response: ServerResponse,
    private readonly signal: AbortSignal,
  ) {}

  /** It is too late for an error to be told. */
  get isCommitted(): boolean {
    return this.response.headersSent && !this.isStalling;
  }

  /**
   * Keeps the client waiting through long work, as S3 does for copies and completions: the status is 200, spaces
   * follow, and the document that ends it may be an error.
   */
  async stallDuring<T>(work: Promise<T>, everyMs: number): Promise<T> {
    const timer = setInterval(() => {
      if (!this.isStalling) this.writeHead(200, { 'Content-Type': 'application/xml' });
      this.response.write(this.isStalling ? ' ' : XML_DECLARATION);
      this.isStalling = true;
    }, everyMs);
    try {
      return await work;
    } finally {
      clearInterval(timer);
    }
  }

  async send({ status = 200, headers = {}, xml, body }: Answer): Promise<void> {
    if (this.isStalling) {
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

/** UTF-8, in the Latin-1 string that Node takes. What no header can hold is encoded, so it cannot start another. */
function asHeaderBytes(text: string): string {
  if (/^[\t -~]*$/.test(text)) return text;
  return /\p{Cc}/u.test(text) ? encodeWord(text) : Buffer.from(text).toString('latin1');
}

/** RFC 2047. */
export function encodeWord(text: string): string {
  return `=?UTF-8?B?${Buffer.from(text).toString('base64')}?=`;
}
