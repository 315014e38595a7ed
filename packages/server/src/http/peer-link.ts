import type { Duplex } from 'node:stream';
import { dialOptionsFor, encodeControl, MIB, messageOf, systemCodeOf } from '@rdcds/protocol';
import { Client } from 'undici';
import type { Log } from '../context.js';
import type { PeerMessage } from '../replication/peer-messages.js';
import type { Settings } from '../settings.js';
import { PEER_PATH, PEER_PROTOCOL, PULSE_MS, SILENT_PULSES } from './peer-stream.js';

const RETRY_MS = 100;
const MAX_QUEUED_BYTES = 8 * MIB;

export interface PeerLinkOptions {
  peer: number;
  settings(): Settings;
  log: Log;
  /** Nothing listens at the peer's address. */
  onRefused(): void;
}

/** The stream to one peer, kept open. Messages are dropped while it is not: Raft sends them again. */
export class PeerLink {
  private socket: Duplex | undefined;
  private dialer: Client | undefined;
  private retry: NodeJS.Timeout | undefined;
  private readonly watchdog = setInterval(() => this.checkPulse(), PULSE_MS).unref();
  private silentPulses = 0;
  private problem: string | undefined;
  private closed = false;

  constructor(private readonly options: PeerLinkOptions) {
    void this.connect();
  }

  send(message: PeerMessage): void {
    const { socket } = this;
    if (!socket || socket.writableLength > MAX_QUEUED_BYTES) return;
    if (!socket.writableCorked) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    socket.write(encodeControl(message));
  }

  close(): void {
    this.closed = true;
    clearInterval(this.watchdog);
    clearTimeout(this.retry);
    this.hangUp();
  }

  private async connect(): Promise<void> {
    const { peer } = this.options;
    const { config, tls } = this.options.settings();
    const address = config.nodes[peer];
    if (!address) return;
    const dialer = new Client(address.url, { connect: dialOptionsFor(address, tls?.ca) });
    this.dialer = dialer;
    this.silentPulses = 0;
    try {
      const { socket } = await dialer.upgrade({
        path: PEER_PATH,
        protocol: PEER_PROTOCOL,
        headers: {
          authorization: `Bearer ${config.peerSecret}`,
          'rdcds-from': String(config.node),
          'rdcds-to': String(peer + 1),
        },
      });
      this.use(socket);
    } catch (error) {
      if (systemCodeOf(error) === 'ECONNREFUSED') this.options.onRefused();
      this.report(
        /bad upgrade/.test(messageOf(error))
          ? 'it refuses this node: compare their configs'
          : messageOf(error),
      );
      this.reconnect(RETRY_MS);
    } finally {
      this.dialer = undefined;
      void dialer.destroy();
    }
  }

  private use(socket: Duplex): void {
    this.socket = socket;
    this.report(undefined);
    socket.on('data', () => {
      this.silentPulses = 0;
    });
    socket.on('error', () => socket.destroy()).on('end', () => socket.destroy());
    socket.on('close', () => {
      this.socket = undefined;
      this.reconnect(RETRY_MS / 10);
    });
    if (this.closed) socket.destroy();
  }

  private reconnect(delayMs: number): void {
    if (!this.closed) this.retry = setTimeout(() => void this.connect(), delayMs).unref();
  }

  private checkPulse(): void {
    if (++this.silentPulses >= SILENT_PULSES) this.hangUp();
  }

  private hangUp(): void {
    this.socket?.destroy();
    void this.dialer?.destroy(new Error('no answer'));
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
