import { Codec, type FieldName, type NodeSet } from '@rdcds/coding';
import { pack, type RouteName, unpack } from '@rdcds/protocol';
import type { PeerMessage } from '../../../packages/server/src/replication/peer-messages.js';
import type { StorageNode } from '../../../packages/server/src/storage-node.js';
import type { Client } from './client.js';
import { Host } from './host.js';
import { Network } from './network.js';
import type { World } from './world.js';

/** What the checks get to see. */
export interface Observer {
  nodeStarted(host: Host, node: StorageNode): void;
  diskGrew(host: Host): void;
  coded(message: Uint8Array, shares: Uint8Array[], secrecy: number): void;
  /** Returns what to call with the node's reply, as it leaves the node. */
  requested(
    client: Client,
    host: Host,
    route: RouteName,
    request: Buffer,
  ): ((reply: Buffer) => void) | undefined;
  sentToPeer(receiver: Host, message: PeerMessage): void;
  passedBetweenNodes(message: Buffer): void;
}

/** The machines of one run, and what joins them. */
export class Cluster {
  readonly network: Network;
  readonly hosts: Host[];
  private readonly codecs = new Map<FieldName, Codec>();

  constructor(
    readonly world: World,
    readonly observer: Observer,
    readonly id = 'only',
  ) {
    this.network = new Network(world);
    this.hosts = world.scenario.quotas.map((_, index) => new Host(this, index));
  }

  get leader(): Host | undefined {
    return this.hosts.find(({ node, index }) => node?.replica.raft.leader === index);
  }

  sendToPeer(from: number, to: number, message: PeerMessage): void {
    let copy = message;
    // The others hold only numbers, and are most of the traffic.
    if ('rows' in message || 'commands' in message || ('entries' in message && message.entries.length > 0)) {
      const bytes = pack(message);
      this.observer.passedBetweenNodes(bytes);
      copy = unpack(bytes) as PeerMessage;
    }
    const [sender, receiver] = [this.hosts[from], this.hosts[to]];
    const [senderKnows, receiverKnows] = [sender.knownFormat, receiver.knownFormat];
    this.observer.sentToPeer(receiver, message);
    this.network.post(from, to, () => {
      // No stream outlives a change of release.
      if (receiver.knownFormat === receiverKnows) receiver.tell((node) => node.receive(copy, senderKnows));
    });
  }

  /** The real codec, with seeded noise. All clients of a run share it. */
  codec(field: FieldName): Codec {
    const known = this.codecs.get(field);
    if (known) return known;
    const { scenario, random } = this.world;
    const codec = new Codec(scenario.shape, field, { noise: (target) => void random.fill(target) });
    const encode = codec.encode.bind(codec);
    codec.encode = (message: Uint8Array, dropouts: NodeSet, secrecy: number, allocate) => {
      const shares = encode(message, dropouts, secrecy, allocate);
      this.observer.coded(message, shares, secrecy);
      return shares;
    };
    this.codecs.set(field, codec);
    return codec;
  }
}
