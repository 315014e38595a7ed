// Measures how far each node is from a quorum, since a commit takes the leader that long. The figures travel in the
// messages by which nodes tell each other their clocks.
import { quorumOf } from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import type { Echo } from './peer-messages.js';

/** The least of these many counts, so that a node which is busy for a moment does not seem far away. */
const SAMPLES = 4;
const FRESH_MS = 5000;
/** An election costs every client a pause, so it must gain much: half the time, and this much more. */
const MARGIN_MS = 100;

interface Peer {
  last: Echo;
  heardMs: number;
  roundTripsMs: number[];
}

export class Distances {
  private readonly peers = new Map<number, Peer>();

  constructor(private readonly context: NodeContext) {}

  /** A peer that would commit much sooner than this node, if there is one. */
  get betterLeader(): number | undefined {
    const [nearest] = this.freshPeers()
      .flatMap(([node, { last }]) => (last.quorumMs === null ? [] : { node, quorumMs: last.quorumMs }))
      .sort((a, b) => a.quorumMs - b.quorumMs);
    return nearest && (this.quorumMs ?? 0) > 2 * nearest.quorumMs + MARGIN_MS ? nearest.node : undefined;
  }

  /** What to tell a peer now. */
  echoFor(node: number, mayLead: boolean): Echo {
    const [sentMs, peer] = [this.context.runtime.now(), this.peers.get(node)];
    // Adding the time for which this node has held the peer's reading leaves just the time on the way.
    const returnedMs = peer ? peer.last.sentMs + sentMs - peer.heardMs : null;
    return { sentMs, returnedMs, quorumMs: (mayLead ? this.quorumMs : undefined) ?? null };
  }

  receive(node: number, echo: Echo): void {
    const heardMs = this.context.runtime.now();
    const roundTripsMs = this.peers.get(node)?.roundTripsMs ?? [];
    // A reading from the future was taken before this node started again.
    if (echo.returnedMs !== null && echo.returnedMs <= heardMs) roundTripsMs.push(heardMs - echo.returnedMs);
    this.peers.set(node, { last: echo, heardMs, roundTripsMs: roundTripsMs.slice(-SAMPLES) });
  }

  /** The round trip to the farthest member of this node's nearest quorum. */
  private get quorumMs(): number | undefined {
    const toPeers = this.freshPeers().flatMap(([, { roundTripsMs }]) =>
      roundTripsMs.length < SAMPLES ? [] : Math.min(...roundTripsMs),
    );
    return [0, ...toPeers].sort((a, b) => a - b)[quorumOf(this.context.shape) - 1];
  }

  private freshPeers(): [number, Peer][] {
    const nowMs = this.context.runtime.now();
    return [...this.peers].filter(([, { heardMs }]) => nowMs - heardMs < FRESH_MS);
  }
}
