import type { Socket } from 'node:net';
import { encodeControl, MIB, messageOf, systemCodeOf } from '@rdcds/protocol';
import type { Log } from '../context.js';
import type { PeerMessage } from '../replication/peer-messages.js';
import type { Settings } from '../settings.js';
import { type Dial, dialPeer, peerOptionsFor } from './peer-dial.js';
import { ACK_DUE_MS } from './peer-stream.js';

const RETRY_MS = 100;
const DIAL_LIMIT_MS = 2500;
/** A stream whose acknowledgement is this late is taken for dead, even if TCP still has it open. */
const ACK_LIMIT_MS = 1500;
/** An idle stream is left to TCP's keepalive, which costs the process nothing. */
const KEEPALIVE_MS = 1000;
const MAX_QUEUED_BYTES = 8 * MIB;

export interface PeerLinkOptions {
  peer: number;
  settings(): Settings;
  log: Log;
  /** Called when nothing listens at the peer's address. */
  onRefused(): void;
  /** Called when a stream has opened. What it sends comes first on that stream. */
  onOpen(): void;
}

/** Keeps a stream open to one peer. Messages are dropped while it is closed, since Raft sends them again. */
export class PeerLink {
  private stream: { socket: Socket; format: number } | undefined;
  private dial: Dial | undefined;
  private retry: NodeJS.Timeout | undefined;
  private deadline: NodeJS.Timeout | undefined;
  private lastAckMs = 0;
  private problem: string | undefined;
  private closed = false;

  constructor(private readonly options: PeerLinkOptions) {
    void this.connect();
  }

  /** The newest format that the peer knows, or undefined while no stream to it is open. */
  get format(): number | undefined {
    return this.stream?.format;
  }

  send(message: PeerMessage): void {
    const socket = this.stream?.socket;
    if (!socket) return;
    if (performance.now() - this.lastAckMs > ACK_DUE_MS) this.hangUpAfter(ACK_LIMIT_MS);
    if (socket.writableLength > MAX_QUEUED_BYTES) return;
    if (!socket.writableCorked) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    socket.write(encodeControl(message));
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.retry);
    this.hangUp();
  }

  private async connect(): Promise<void> {
    const { peer } = this.options;
    const settings = this.options.settings();
    const address = settings.config.nodes[peer];
    if (!address) return;
    this.hangUpAfter(DIAL_LIMIT_MS);
    try {
      this.dial = dialPeer(address.url, peerOptionsFor(settings, peer));
      const { socket, format } = await this.dial.answer;
      this.use(socket, format);
    } catch (error) {
      if (systemCodeOf(error) === 'ECONNREFUSED') this.options.onRefused();
      this.report(messageOf(error));
      this.reconnect(RETRY_MS);
    } finally {
      this.dial = undefined;
      this.dropDeadline();
    }
  }

  private use(socket: Socket, format: number): void {
    this.stream = { socket, format };
    this.lastAckMs = performance.now();
    this.report(undefined);
    socket.setKeepAlive(true, KEEPALIVE_MS);
    socket.on('data', () => {
      this.lastAckMs = performance.now();
      this.dropDeadline();
    });
    socket.on('error', () => socket.destroy()).on('end', () => socket.destroy());
    socket.on('close', () => {
      this.stream = undefined;
      this.dropDeadline();
      this.reconnect(RETRY_MS / 10);
    });
    if (this.closed) socket.destroy();
    else this.options.onOpen();
  }

  private reconnect(delayMs: number): void {
    if (!this.closed) this.retry = setTimeout(() => void this.connect(), delayMs).unref();
  }

  private hangUpAfter(delayMs: number): void {
    if (this.deadline) return;
    // This process may be the one that stalled, so it reads waiting input once more before it hangs up.
    const deadline: NodeJS.Timeout = setTimeout(
      () => setImmediate(() => this.deadline === deadline && this.hangUp()),
      delayMs,
    ).unref();
    this.deadline = deadline;
  }

  private dropDeadline(): void {
    clearTimeout(this.deadline);
    this.deadline = undefined;
  }

  private hangUp(): void {
    this.stream?.socket.destroy();
    this.dial?.cancel(new Error('no answer'));
  }

  /** Logs a problem only when it changes, since a dead peer is dialled many times a second. */
  private report(problem: string | undefined): void {
    if (problem === this.problem || this.closed) return;
    this.problem = problem;
    const peer = this.options.peer + 1;
    if (problem) this.options.log.warn({ peer, cause: problem }, 'cannot reach a peer');
    else this.options.log.info({ peer }, 'reached a peer');
  }
}
