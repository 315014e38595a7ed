import {
  commandSchema,
  decodeReply,
  decodeRequest,
  encodeControl,
  encodeRefusal,
  encodeReply,
  formatOf,
  LATEST_FORMAT,
  messageOf,
  REFUSAL_STATUS,
  Refusal,
  type RouteName,
} from '@rdcds/protocol';
import type { Log } from '../../../packages/server/src/context.js';
import type { PeerMessage } from '../../../packages/server/src/replication/peer-messages.js';
import type { SpaceLimits } from '../../../packages/server/src/shares/blobs.js';
import { StorageNode } from '../../../packages/server/src/storage-node.js';
import type { Lie } from '../../harness/lies.js';
import { OLD_RELEASE_FORMAT } from '../scenario.js';
import type { Cluster } from './cluster.js';
import { blankImage, Drive } from './drive.js';
import { Process } from './process.js';
import { makeStrict } from './strict-pool.js';

const NOTABLE = /leader changed|caught up|needs repair|was repaired/;

/** The far end of one request. */
export interface Connection {
  respond(status: number, body: Buffer): void;
  fail(cause: string, unsent: boolean): void;
}

/** A machine with a disk, on which a real node runs, dies and runs again. */
export class Host {
  readonly drive: Drive;
  readonly limits: SpaceLimits;
  process: Process | undefined;
  /** Set while it listens. */
  node: StorageNode | undefined;
  /** Its disk has lost or changed something since the last full repair. */
  isHarmed = false;
  /** Then it is right for the node to stop, and its disk is replaced. */
  hasRottenRows = false;
  /** It is started with `restored` until that is on its disk. */
  isRestored = false;
  /** The newest that its release knows. The old release is played by today's code, held to what that could do. */
  knownFormat = LATEST_FORMAT;
  /** What it tells clients in place of the truth. It keeps to the protocol with its peers. */
  lie: Lie | undefined;
  /** Since the last full repair. */
  hasLied = false;
  private hasPower = true;
  private readonly connections = new Set<Connection>();

  constructor(
    private readonly cluster: Cluster,
    readonly index: number,
  ) {
    const { quotas, inlineBytes, packBytes, stepSegments } = cluster.world.scenario;
    this.limits = { quotaBytes: quotas[index], reserveBytes: 4096, inlineBytes, packBytes, stepSegments };
    this.drive = new Drive(cluster.world, () => cluster.observer.diskGrew(this));
  }

  get name(): string {
    return `node ${this.index + 1}`;
  }

  /** What its peers have from their streams to it, which a machine without power does not close. */
  get saidFormat(): number | undefined {
    return this.process || !this.hasPower ? this.knownFormat : undefined;
  }

  async format(): Promise<void> {
    const process = new Process(this.cluster.world);
    await StorageNode.initialize(this.drive.mount(process), process, this.cluster.world.scenario.firstFormat);
  }

  start(): void {
    if (this.process) return;
    const { world, network } = this.cluster;
    // The old release does not start on such a directory, and its operator puts the new one back.
    if (this.knownFormat < this.drive.image.format) this.knownFormat = LATEST_FORMAT;
    world.trace?.(
      `${this.name} starts, knowing format ${this.knownFormat}${this.isRestored ? ' as restored' : ''}`,
    );
    const process = new Process(world);
    this.process = process;
    if (!this.hasPower) network.release();
    this.hasPower = true;
    this.boot(process).catch((error) => this.stopped(process, error));
  }

  /** After a kill the machine resets and refuses connections. Without power it is silent. */
  crash(how: 'kill' | 'power cut'): void {
    if (!this.process) return;
    const { world, network, hosts } = this.cluster;
    world.trace?.(`${this.name}: ${how}`);
    this.process.isAlive = false;
    this.process = this.node = undefined;
    this.hasPower = how === 'kill';
    this.drive.crash();
    for (const connection of this.connections) this.refuse(connection, 'connection reset', false);
    this.connections.clear();
    if (!this.hasPower) return;
    for (const peer of hosts)
      network.post(this.index, peer.index, () => peer.tell((node) => node.peerDown(this.index)));
  }

  wipe(): void {
    this.crash('kill');
    this.drive.image = blankImage(this.cluster.world);
    [this.isHarmed, this.hasRottenRows, this.isRestored] = [true, false, false];
  }

  tell(action: (node: StorageNode) => void): void {
    const { node } = this;
    if (node) this.process?.step(() => action(node));
  }

  /** Does what the HTTP routes do around the service. */
  accept(route: RouteName, request: Buffer, connection: Connection): void {
    if (!this.node) {
      this.refuse(connection, 'connection refused', true);
      return;
    }
    this.connections.add(connection);
    this.tell(async (node) => {
      const isOld = this.knownFormat < LATEST_FORMAT;
      const heard = isOld ? asOldReleaseHears(route, request) : request;
      const body = node.pool.take(heard.length);
      body.set(heard);
      this.cluster.network.garble(body);
      let [status, reply] = [200, request];
      try {
        const parts = await node.service.serve(route, this.newCaller(), body);
        reply = Buffer.concat(parts);
        if (isOld) reply = asOldReleaseAnswers(reply);
        for (const part of [body, ...parts]) node.pool.give(part);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        [status, reply] = [REFUSAL_STATUS[error.code], Buffer.from(encodeRefusal(error))];
      }
      if (this.connections.delete(connection)) connection.respond(status, reply);
    });
  }

  private async boot(process: Process): Promise<void> {
    const { world, observer } = this.cluster;
    const node = new StorageNode({
      ...world.scenario,
      cluster: this.cluster.id,
      node: this.index,
      runtime: process,
      disk: this.drive.mount(process),
      log: this.newLog(process),
      limits: this.limits,
      restored: this.isRestored,
      sendToPeer: (peer: number, message: PeerMessage) => this.cluster.sendToPeer(this.index, peer, message),
      formatOfPeer: (peer: number) => this.cluster.hosts[peer].saidFormat,
      onFatal: (error) => this.stopped(process, error),
    });
    makeStrict(node.pool);
    observer.nodeStarted(this, node);
    await node.start();
    if (!process.isAlive) return;
    this.node = node;
    // Whoever sees a node listening takes it that the flag has done its work.
    this.isRestored = false;
  }

  private stopped(process: Process, error: Error): void {
    const { world } = this.cluster;
    if (!process.isAlive) return;
    if (!this.hasRottenRows || !/database is damaged/.test(error.message)) {
      world.fail(
        'no internal error',
        `${this.name} stopped itself: ${((error.cause as Error) ?? error).stack}`,
      );
      return;
    }
    world.count('events', 'node stopped on a rotten row');
    this.wipe();
    world.scheduler.after(100, () => this.start());
  }

  private refuse(connection: Connection, cause: string, unsent: boolean): void {
    if (this.hasPower) connection.fail(cause, unsent);
    else this.cluster.network.stall(() => connection.fail(cause, unsent));
  }

  private newCaller() {
    let reserved = 0;
    return {
      grant: { name: 'admin', role: 'admin' as const, prefixes: [''] },
      reservedBytes: () => reserved,
      reserve: (bytes: number): void => {
        if (this.cluster.network.happens('refused as busy')) throw new Refusal('BUSY', 'overloaded');
        reserved += bytes;
      },
    };
  }

  private newLog(process: Process): Log {
    const { world } = this.cluster;
    const note = (fields: object, message: string): void => {
      world.trace?.(`${this.name}: ${message} ${JSON.stringify(fields)}`);
      if (NOTABLE.test(message)) world.count('events', message);
    };
    const error = (fields: { err?: Error }, message: string): void => {
      note(fields, message);
      if (!fields.err || !process.isAlive || this.hasRottenRows) return;
      world.fail(
        'no internal error',
        `${this.name}: ${message}: ${fields.err.stack ?? messageOf(fields.err)}`,
      );
    };
    return { debug: () => undefined, info: note, warn: note, error };
  }
}

/** It takes a later command for a malformed one. */
function asOldReleaseHears(route: RouteName, request: Buffer): Buffer {
  const { calls } = decodeRequest(request);
  const values = calls.map(({ value }) =>
    route === 'submit' && formatOf(commandSchema.parse(value)) > OLD_RELEASE_FORMAT
      ? { type: 'unknown' }
      : value,
  );
  const payloads = calls.map(({ payload }) => payload);
  return Buffer.concat([
    encodeControl({
      fields: null,
      values,
      bytes: payloads.map(({ length }) => length),
      format: LATEST_FORMAT,
    }),
    ...payloads,
  ]);
}

function asOldReleaseAnswers(reply: Buffer): Buffer {
  const {
    vitals: { boot: _, ...vitals },
    answers,
  } = decodeReply(reply);
  return Buffer.concat(encodeReply({ vitals: { ...vitals, knownFormat: OLD_RELEASE_FORMAT }, answers }));
}
