// Takes the `aws-chunked` framing off a body. Data is passed on before its chunk's signature is checked, so a chunk of
// any size needs no buffer. That is safe because nothing is committed until the body has ended without an error.
import { createHash } from 'node:crypto';
import type { SignatureChain } from '../auth/signatures.js';
import { S3Error } from '../wire/errors.js';
import { splitOnce } from '../wire/request.js';

const MAX_LINE_BYTES = 1024;
const MAX_TRAILER_LINES = 16;
const TRAILER_SIGNATURE = 'x-amz-trailer-signature';

export interface Framing {
  /** Undefined if the chunks are not signed. */
  chain: SignatureChain | undefined;
  /** Receives the trailers. Undefined if there may be none. */
  trailers: Map<string, string> | undefined;
}

export async function* unframe(source: AsyncIterable<Buffer>, framing: Framing): AsyncGenerator<Buffer> {
  const { chain } = framing;
  const input = new Input(source[Symbol.asyncIterator]());
  for (;;) {
    const { size, signature } = parseChunkHeader(await input.line());
    const hash = chain && createHash('sha256');
    for (let left = size; left > 0; ) {
      const data = await input.take(left);
      left -= data.length;
      hash?.update(data);
      yield data;
    }
    if (hash) chain.checkChunk(signature, hash.digest('hex'));
    if (size === 0) break;
    if ((await input.line()) !== '')
      throw new S3Error('IncompleteBody', 'A chunk is not as long as it says.');
  }
  await readTrailers(input, framing);
}

function parseChunkHeader(line: string | undefined): { size: number; signature: string } {
  if (line === undefined) throw cutShort();
  const [, size, signature = ''] = /^([\da-f]{1,12})(?:;chunk-signature=(\w*))?$/i.exec(line) ?? [];
  if (size === undefined) throw new S3Error('InvalidRequest', 'A chunk does not start with its size.');
  return { size: Number.parseInt(size, 16), signature };
}

async function readTrailers(input: Input, { chain, trailers }: Framing): Promise<void> {
  let signature = '';
  // Clients differ in where they leave blank lines.
  for (let count = 0, line = await input.line(); line !== undefined; line = await input.line()) {
    if (++count > MAX_TRAILER_LINES)
      throw new S3Error('MalformedTrailerError', 'There are too many trailers.');
    if (line === '') continue;
    const [name, value] = splitOnce(line, ':');
    if (!trailers || value === undefined || trailers.has(name.toLowerCase())) {
      throw new S3Error(
        'MalformedTrailerError',
        'What follows the last chunk is no trailer that was announced.',
      );
    }
    if (name.toLowerCase() === TRAILER_SIGNATURE) signature = value.trim();
    else trailers.set(name.toLowerCase(), value.trim());
  }
  if (trailers) chain?.checkTrailers(signature, trailers);
}

/** A stream of buffers, read by lines and by lengths. */
class Input {
  private rest: Buffer = Buffer.alloc(0);

  constructor(private readonly source: AsyncIterator<Buffer>) {}

  /** At least one byte, and at most `maxBytes`. */
  async take(maxBytes: number): Promise<Buffer> {
    if (!(await this.fill())) throw cutShort();
    return this.cut(maxBytes);
  }

  /** The next line without its line break, or undefined at the end of the stream. */
  async line(): Promise<string | undefined> {
    let line = '';
    while (!line.endsWith('\n') && (await this.fill())) {
      const length = this.rest.indexOf('\n') + 1 || this.rest.length;
      if (line.length + length > MAX_LINE_BYTES) {
        throw new S3Error('InvalidRequest', 'The body is not framed in chunks, as its headers say it is.');
      }
      line += this.cut(length).toString('latin1');
    }
    return line === '' ? undefined : line.replace(/\r?\n$/, '');
  }

  private cut(bytes: number): Buffer {
    const head = this.rest.subarray(0, bytes);
    this.rest = this.rest.subarray(head.length);
    return head;
  }

  private async fill(): Promise<boolean> {
    while (this.rest.length === 0) {
      const next = await this.source.next();
      if (next.done) return false;
      this.rest = next.value;
    }
    return true;
  }
}

function cutShort(): S3Error {
  return new S3Error('IncompleteBody', 'The body ends before its last chunk.');
}
