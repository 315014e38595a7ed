// A stand-in for a node. It stores nothing, acknowledges everything, and looks at every byte that it is sent.
import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer as createTlsServer } from 'node:tls';
import {
  controlEnd,
  decodeControl,
  decodeHead,
  decodeRequest,
  encodeHead,
  encodeReply,
  FRAME_PREFIX_BYTES,
  HEAD_BYTES,
  LATEST_FORMAT,
  matchesChecksums,
  NO_PAYLOAD,
  SHARE_STREAM_PROTOCOL,
} from '@rdcds/protocol';

export const MARK = 'PLAIN TEXT MARK!';
export const MANNERS = ['early', 'late', 'twice', 'never'] as const;

/** Longer than a client waits for a silent node. */
export const LATE_MS = 2700;

const VITALS = { epoch: 1, applied: 1, leader: 0, format: LATEST_FORMAT, knownFormat: LATEST_FORMAT };
const RECEIPT = { kind: 'put', version: 1, size: 0, secrecy: 2 };

interface Conduct {
  /** How it answers a request that carries shares. By default it answers once it has read them. */
  manner?: (typeof MANNERS)[number];
  takesStreams: boolean;
  /** Its key and certificate. */
  pem?: Buffer;
}

export class RudeNode {
  /** `foreign` counts shares that fail their checksums, and so hold bytes that were meant for something else. */
  readonly seen = { marks: 0, foreign: 0, shareBytes: 0, rudeness: 0 };
  /** After answering early, the node leaves the rest of the request unread until this resolves. */
  readsOn: Promise<unknown> = Promise.resolve();
  private readonly server;

  constructor(private readonly conduct: Conduct) {
    const { pem } = conduct;
    const accept = (socket: Socket) => this.converse(socket).catch(() => socket.destroy());
    this.server = pem ? createTlsServer({ key: pem, cert: pem }, accept) : createServer(accept);
  }

  async listen(): Promise<string> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    return `${this.conduct.pem ? 'https' : 'http'}://127.0.0.1:${this.server.address().port}`;
  }

  private async converse(socket: Socket): Promise<void> {
    const input = new Input(socket, () => this.seen.marks++);
    for (;;) {
      const head = await input.takeHead();
      if (!head.startsWith('GET')) {
        const [route, length] = [/\/v1\/(\w+)/.exec(head)[1], /content-length: (\d+)/i.exec(head)[1]];
        await this.serve(route, Number(length), input, (reply) =>
          socket.write(
            Buffer.concat([Buffer.from(`HTTP/1.1 200 OK\r\ncontent-length: ${reply.length}\r\n\r\n`), reply]),
          ),
        );
      } else if (this.conduct.takesStreams) break;
      else socket.write('HTTP/1.1 404 Not Found\r\ncontent-length: 0\r\n\r\n');
    }
    socket.write(
      `HTTP/1.1 101 Switching\r\nconnection: upgrade\r\nupgrade: ${SHARE_STREAM_PROTOCOL}\r\n\r\n`,
    );
    for (;;) {
      const { label, bodyBytes } = decodeHead(await input.take(HEAD_BYTES));
      const answer = (reply) =>
        socket.write(Buffer.concat([encodeHead({ label: '200', bodyBytes: reply.length }), reply]));
      await this.serve(label, bodyBytes, input, answer, true);
    }
  }

  private async serve(route: string, bytes: number, input: Input, send, isStream = false): Promise<void> {
    const prefix = await input.take(FRAME_PREFIX_BYTES);
    const control = Buffer.concat([prefix, await input.take(controlEnd(prefix) - prefix.length)]);
    const value = route === 'submit' ? { receipt: RECEIPT } : null;
    const answers = decodeControl(control).control.values.map(() => ({ value, payload: NO_PAYLOAD }));
    const answer = () => send(Buffer.concat(encodeReply({ vitals: VITALS, answers })));
    const manner =
      route === 'stage' && isStream === this.conduct.takesStreams ? this.conduct.manner : undefined;

    if (manner) this.seen.rudeness++;
    if (manner === 'early' || manner === 'twice') answer();
    if (manner) await (manner === 'late' || manner === 'never' ? sleep(LATE_MS) : this.readsOn);
    const { calls } = decodeRequest(Buffer.concat([control, await input.take(bytes - control.length)]));
    for (const { value, payload } of route === 'stage' ? calls : []) {
      this.seen.shareBytes += payload.length;
      if (!matchesChecksums(payload, value.stripes, value.checksums)) this.seen.foreign++;
    }
    if (manner !== 'early' && manner !== 'never') answer();
  }
}

/** Reads a socket only when asked, so that what is not yet wanted stays with the sender. */
class Input {
  private readonly chunks: AsyncIterator<Buffer>;
  private rest = Buffer.alloc(0);

  constructor(
    socket: Socket,
    private readonly onMark: () => void,
  ) {
    this.chunks = socket.on('error', () => undefined)[Symbol.asyncIterator]();
  }

  async take(bytes: number): Promise<Buffer> {
    const chunks = [this.rest];
    for (let have = this.rest.length; have < bytes; have += chunks.at(-1).length)
      chunks.push(await this.next());
    const all = Buffer.concat(chunks);
    this.rest = all.subarray(bytes);
    return all.subarray(0, bytes);
  }

  async takeHead(): Promise<string> {
    while (!this.rest.includes('\r\n\r\n')) this.rest = Buffer.concat([this.rest, await this.next()]);
    return (await this.take(this.rest.indexOf('\r\n\r\n') + 4)).toString('latin1');
  }

  private async next(): Promise<Buffer> {
    const { done, value } = await this.chunks.next();
    if (done) throw new Error('the client hung up');
    if (value.includes(MARK)) this.onMark();
    return value;
  }
}
