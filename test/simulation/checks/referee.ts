import {
  type Call,
  decodeReply,
  decodeRequest,
  type Parcel,
  parseSealingNumber,
  Refusal,
  type RouteName,
  SYSTEM_KEY,
} from '@rdcds/protocol';
import { keyNumberOf } from '../../../packages/client/src/attributes/label.js';
import { plainLimitBytes } from '../../../packages/client/src/shares/content-key.js';
import type { Effects } from '../../../packages/server/src/catalog/entries.js';
import type { PeerMessage } from '../../../packages/server/src/replication/peer-messages.js';
import type { StorageNode } from '../../../packages/server/src/storage-node.js';
import { chunksIn } from '../../harness/lies.js';
import { LABEL } from '../uploads.js';
import type { Client } from '../world/client.js';
import type { Observer } from '../world/cluster.js';
import type { Host } from '../world/host.js';
import type { World } from '../world/world.js';
import { Codings } from './codings.js';
import { checkLabel, checkMessage } from './formats.js';
import { TrueShares } from './true-shares.js';

/** What the referee must know of a call. */
export interface Metered {
  kind: string;
  id?: string;
  secrecy?: number;
  compact?: boolean;
  data?: Uint8Array;
}

/** What one call of the SDK has put on the wire. */
export interface Traffic {
  isRepair: boolean;
  namedSecrecy: number | undefined;
  /** The caller's data, if it is to be stored compact. */
  toMask: Uint8Array | undefined;
  /** How many ids its client had made up before it: earlier attempts are another call's. */
  idsBefore: number;
  lowestSecrecy: number;
  sentBytes: number;
  servedBytes: number;
}

type OnAnswer = ((answer: Parcel) => void) | undefined;

/** Checks the promises that must hold at every moment, from the wire, the disks and the applied log. */
export class Referee implements Observer {
  private readonly codings: Codings;
  readonly shares: TrueShares;
  private readonly traffic = new Map<string, Traffic>();
  private readonly refreshes = new Map<string, { key: string; created: number }>();
  /** What each log entry did, on the first node to apply it. */
  private readonly outcomes = new Map<number, string>();

  constructor(private readonly world: World) {
    this.codings = new Codings(world);
    this.shares = new TrueShares(world, this.codings);
  }

  /** Call it in the same step as the SDK's method, whose first new id is the call's unless it has one. */
  meter(client: Client, idsBefore: number, call: Metered): Traffic {
    const { compact, shape } = this.world.scenario;
    const isCompact = ['put', 'putPart'].includes(call.kind) && (call.compact ?? compact);
    const traffic = {
      isRepair: call.kind === 'repair',
      namedSecrecy: call.secrecy,
      toMask: isCompact && call.data.length > plainLimitBytes(shape) ? call.data : undefined,
      idsBefore,
      lowestSecrecy: Infinity,
      sentBytes: 0,
      servedBytes: 0,
    };
    this.traffic.set(client.name + (call.id ?? client.ids[idsBefore]), traffic);
    return traffic;
  }

  nodeStarted(host: Host, node: StorageNode): void {
    checkLabel(this.world, host, node);
    const { shares } = node;
    const follow = shares.follow.bind(shares);
    shares.follow = (effects) => {
      // A snapshot replays commits that are older than the catalog.
      if (!effects.commit || effects.outcome.receipt) this.applied(host, node, effects);
      follow(effects);
      if (!host.isHarmed && shares.index.damagedCount > 0) {
        this.world.fail(
          'durable',
          `${host.name} lacks a committed share, though its disk lost nothing synced`,
        );
      }
    };
  }

  diskGrew({ name, limits, drive, hasRottenRows }: Host): void {
    if (limits.quotaBytes === null || hasRottenRows || drive.shareBytes <= limits.quotaBytes) return;
    this.world.fail('within quota', `${name} holds ${drive.shareBytes} bytes, over its ${limits.quotaBytes}`);
  }

  coded(message: Uint8Array, shares: Uint8Array[], secrecy: number): void {
    this.codings.coded(message, shares, secrecy);
  }

  sentToPeer(receiver: Host, message: PeerMessage): void {
    checkMessage(this.world, receiver, message);
  }

  passedBetweenNodes(message: Buffer): void {
    this.codings.checkHoldsNoShare(message);
  }

  requested(
    client: Client,
    host: Host,
    route: RouteName,
    request: Buffer,
  ): ((reply: Buffer) => void) | undefined {
    if (request.includes(LABEL)) this.world.fail('secret', `${host.name} was sent an attribute in the clear`);
    if (route !== 'submit' && route !== 'stage' && route !== 'read' && route !== 'peek') return undefined;
    const listeners = decodeRequest(request).calls.map(({ value, payload }): OnAnswer => {
      if (route === 'submit') return void this.submitted(value as Call<'submit'>);
      if (route === 'stage') return this.staged(client, host, value as Call<'stage'>, payload);
      return (answer) => this.served(client, host, route, value as Call<'read' | 'peek'>, answer);
    });
    if (route === 'submit') return undefined;
    return (reply) => {
      for (const [index, answer] of decodeReply(reply).answers.entries()) {
        if (answer instanceof Refusal) this.world.count('events', `${route} refused: ${answer.code}`);
        else listeners[index]?.(answer);
      }
    };
  }

  private submitted(command: Call<'submit'>): void {
    if (command.type !== 'change') return;
    this.codings.checkCommit(command);
    if (command.compact) this.world.count('events', 'compact commit');
    if (command.tagSecrecy) this.world.count('events', 'commit with tags');
    if (command.sealed && parseSealingNumber(keyNumberOf(command.sealed)).secrecy < command.secrecy)
      this.world.fail(
        'secret',
        `${command.id} claims secrecy ${command.secrecy}, but its sealing key has less`,
      );
    if (command.operation.kind === 'refresh')
      this.refreshes.set(command.attempt, { key: command.key, created: command.operation.created });
  }

  private staged(client: Client, host: Host, call: Call<'stage'>, payload: Uint8Array): OnAnswer {
    const { world } = this;
    const traffic = this.traffic.get(client.name + call.id);
    // The keeper's repairs have ids of their own, but only a repair asks the node to look for zeros.
    if (traffic?.isRepair || call.sparse) {
      if (!host.isHarmed)
        world.fail('dropouts get nothing', `${host.name} lost nothing, but was sent a repair`);
      return undefined;
    }
    const coding = this.codings.sent(host.index, call, payload);
    const { secrecy, acknowledged } = coding;
    // A sealing key is made at whatever is on offer. `TrueShares` sees that its record says so.
    if (call.key === SYSTEM_KEY) return () => acknowledged.add(host.index);
    // Only a refresh makes changes under ids that are not its own.
    const named = traffic ? traffic.namedSecrecy : world.scenario.shape.slack;
    const { layout } = world.scenario;
    const offset = call.firstStripe * layout.stripeBytes - layout.segmentBytes;
    if (traffic?.toMask && offset >= 0) {
      this.codings.checkMask(coding, traffic.toMask.subarray(offset), `byte ${offset} of ${call.attempt}`);
    } else if (named === undefined ? secrecy < world.scenario.minSecrecy : secrecy !== named) {
      world.fail('secret', `${call.id} was sent at secrecy ${secrecy}, which its caller did not allow`);
    }
    if (traffic && client.ids.includes(call.attempt.split(/[._]/)[1], traffic.idsBefore)) {
      if (!coding.isMasked) traffic.lowestSecrecy = Math.min(traffic.lowestSecrecy, secrecy);
      traffic.sentBytes += payload.length;
    }
    return () => acknowledged.add(host.index);
  }

  private served(
    client: Client,
    host: Host,
    route: string,
    call: Call<'read' | 'peek'>,
    answer: Parcel,
  ): void {
    const { world } = this;
    const traffic = this.traffic.get(client.name + call.id);
    if (traffic) traffic.servedBytes += answer.payload.length;
    for (const chunk of chunksIn({ ...world.scenario, node: host.index }, route, call, answer.value)) {
      world.count('events', `share compared after a ${route}`);
      const bytes = answer.payload.subarray(chunk.offset, chunk.offset + chunk.length);
      this.shares.checkServed(host.index, chunk.created, chunk.version, { ...chunk, bytes });
    }
  }

  private applied(host: Host, node: StorageNode, { outcome, commit, finished }: Effects): void {
    const { applied, epoch, format } = node.catalog.state;
    const summary = `term ${applied.term}, epoch ${epoch}, format ${format}, ${finished} ${outcome.receipt?.version} ${outcome.rejection?.code}`;
    const first = this.outcomes.get(applied.index);
    if (first === undefined) {
      this.outcomes.set(applied.index, summary);
      if (finished) this.world.trace?.(`entry ${applied.index}: ${summary} ${JSON.stringify(commit?.runs)}`);
      if (outcome.rejection) this.world.count('events', `command rejected: ${outcome.rejection.code}`);
      const refresh = this.refreshes.get(finished);
      if (commit) this.shares.committed(commit, refresh !== undefined, node.catalog);
      else if (
        refresh &&
        outcome.receipt &&
        node.catalog.recordOfContent(refresh.key, refresh.created)?.version === node.catalog.version
      )
        this.shares.checkSecrecy(refresh.key, refresh.created, true, node.catalog);
    } else if (first !== summary) {
      this.world.fail(
        'linearizable',
        `the log forked: entry ${applied.index} is (${first}), but (${summary}) on ${host.name}`,
      );
    }
  }
}
