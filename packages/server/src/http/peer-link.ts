import type { Socket } from 'node:net';
import { dialOptionsFor } from '@rdcds/platform';
import { encodeControl, FIRST_FORMAT, LATEST_FORMAT, MIB, messageOf, systemCodeOf } from '@rdcds/protocol';
import type { Log } from '../context.js';
import type { PeerMessage } from '../replication/peer-messages.js';
import type { Settings } from '../settings.js';
import { type Dial, dialPeer, TurnedAway } from './peer-dial.js';
import {
  FIRST_PEER_PROTOCOL,
  FORMAT_HEADER,
  formatOfPeer,
  PEER_PROTOCOL,
  PULSE_DUE_MS,
} from './peer-stream.js';

const RETRY_MS = 100;
const DIAL_LIMIT_MS = 2500;
/** A stream that owes a pulse for this long is dead, whatever TCP thinks. */
const PULSE_LIMIT_MS = 1500;
/** The kernel watches an idle stream, at no cost to the process. */
const KEEPALIVE_MS = 1000;
const MAX_QUEUED_BYTES = 8 * MIB;

export interface PeerLinkOptions {
  peer: number;
  settings(): Settings;
  /** The format of this node's data, which the peer must know. */
  ownFormat(): number;
  log: Log;
  /** Nothing listens at the peer's address. */
  onRefused(): void;
}

/** The stream to one peer, kept open. Messages are dropped while it is not: Raft sends them again. */
export class PeerLink {
  private stream: { socket: Socket; format: number } | undefined;
  private dial: Dial | undefined;
  private retry: NodeJS.Timeout | undefined;
  private deadline: NodeJS.Timeout | undefined;
  private lastPulseMs = 0;
  private problem: string | undefined;
  private closed = false;

  constructor(private readonly options: PeerLinkOptions) {
    void this.connect(PEER_PROTOCOL);
  }

  /** The newest format that the peer has said it knows, while the stream on which it said so is open. */
  get format(): number | undefined {
    return this.stream?.format;
  }

  send(message: PeerMessage): void {
    const socket = this.stream?.socket;
    if (!socket) return;
    if (performance.now() - this.lastPulseMs > PULSE_DUE_MS) this.hangUpAfter(PULSE_LIMIT_MS);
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

  private async connect(protocol: string): Promise<void> {
    const { peer } = this.options;
    const { config, tls } = this.options.settings();
    const address = config.nodes[peer];
    if (!address) return;
    this.hangUpAfter(DIAL_LIMIT_MS);
    try {
      this.dial = dialPeer(address.url, protocol, {
        ...dialOptionsFor(address, tls?.ca),
        headers: {
          authorization: `Bearer ${config.peerSecret}`,
          'rdcds-from': String(config.node),
          'rdcds-to': String(peer + 1),
          [FORMAT_HEADER]: String(LATEST_FORMAT),
        },
      });
      const { socket, headers } = await this.dial.answer;
      this.use(socket, formatOfPeer(protocol, headers[FORMAT_HEADER]) ?? FIRST_FORMAT);
    } catch (error) {
      this.dialAgain(protocol, error);
    } finally {
      this.dial = undefined;
      this.dropDeadline();
    }
  }

  private dialAgain(protocol: string, error: unknown): void {
    if (systemCodeOf(error) === 'ECONNREFUSED') this.options.onRefused();
    if (
      error instanceof TurnedAway &&
      protocol === PEER_PROTOCOL &&
      this.options.ownFormat() === FIRST_FORMAT
    ) {
      this.reconnect(0, FIRST_PEER_PROTOCOL);
      return;
    }
    this.report(messageOf(error));
    this.reconnect(RETRY_MS);
  }

  private use(socket: Socket, format: number): void {
    this.stream = { socket, format };
    this.lastPulseMs = performance.now();
    this.report(undefined);
    socket.setKeepAlive(true, KEEPALIVE_MS);
    socket.on('data', () => {
      this.lastPulseMs = performance.now();
      this.dropDeadline();
    });
    socket.on('error', () => socket.destroy()).on('end', () => socket.destroy());
    socket.on('close', () => {
      this.stream = undefined;
      this.dropDeadline();
      this.reconnect(RETRY_MS / 10);
    });
    if (this.closed) socket.destroy();
  }

  private reconnect(delayMs: number, protocol: string = PEER_PROTOCOL): void {
    if (!this.closed) this.retry = setTimeout(() => void this.connect(protocol), delayMs).unref();
  }

  private hangUpAfter(delayMs: number): void {
    if (this.deadline) return;
    // If this process was the one that stalled, the answer is waiting to be read.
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

  /** Logs only changes, since a dead peer is dialled many times a second. */
  private report(problem: string | undefined): void {
    if (problem === this.problem || this.closed) return;
    this.problem = problem;
    const peer = this.options.peer + 1;
    if (problem) this.options.log.warn({ peer, cause: problem }, 'cannot reach a peer');
    else this.options.log.info({ peer }, 'reached a peer');
  }
}
