// The nodes as one client sees them: calls to each, and which of them it takes to be down, its suspects. Every call
// ends, in an answer or a `Fault`.
// A wrong guess about who is down may cost traffic or secrecy, but never correctness.
import type { NodeSet, Shape } from '@rdcds/coding';
import { type BufferPool, type Cancel, type Runtime, sleep, within } from '@rdcds/platform';
import {
  type Answer,
  type Call,
  compiled,
  FIRST_FORMAT,
  KIB,
  LATEST_FORMAT,
  NO_PAYLOAD,
  type NodeView,
  Refusal,
  ROUTES,
  type RouteName,
} from '@rdcds/protocol';
import type * as z from 'zod';
import type { ConnectOptions } from '../api/options.js';
import { FAR_WINDOW, WINDOW } from '../calls/concurrency.js';
import { Deadline } from '../calls/deadline.js';
import type { Check, Meter } from '../calls/task.js';
import { Channel, type Received } from './channel.js';
import { agreedView, type ClusterView, hasChanged, NOTHING_HEARD } from './cluster-view.js';
import { FailureDetector, TICK_MS } from './failure-detector.js';
import { CHECK_NETWORK, closedError, type Fault, NodeDown } from './faults.js';
import { catalogLevel, type Level } from './levels.js';
import { RecentRefusals } from './recent-refusals.js';
import { Speeds } from './speeds.js';
import type { Transport } from './transport/transport.js';

/** A node that has not been heard from for this long is pinged before an operation counts on it. */
const FRESH_MS = 1000;
/** A ping of a far node is dear, so it is put off for as long as the epoch that the node last told is good enough. */
const FAR_FRESH_EPOCHS = 5;
const QUICK_PROBE_MS = 100;
const BUSY_LIMIT_MS = 30_000;
/** A node counts as out once a request to it has made no progress for this many ticks, even if it answers pings. */
const STALL_TICKS = 100;
const CONTROL_WEIGHT_BYTES = 2 * KIB;

export interface ClusterOptions extends ConnectOptions {
  shape: Shape;
  urls: readonly string[];
  epochMs: number;
  /** The level of the reads that name none. */
  verify: Level;
  runtime: Runtime;
  transport: Transport;
  pool: BufferPool;
}

export interface CallOptions {
  payload?: Uint8Array;
  /** The size of the answer, or of the call without its payload, if that is large. */
  weightBytes?: number;
  meter?: Meter;
  /** Throws once the caller no longer wants an overloaded node to be asked again. */
  check?: Check;
  /** How long an overloaded node is asked again. Each call counts its own time, whatever other calls get through. */
  busyLimitMs?: number | undefined;
  /** Once this gives false, the call is no longer sent, and `dropUnwanted` may end it on the way. */
  isWanted?: (() => boolean) | undefined;
}

interface Link {
  channels: Map<RouteName, Channel>;
  /** From its last reply, unless it has failed since. */
  view: NodeView | undefined;
  boot: number | undefined;
  heardMs: number;
  probedMs: number;
  probe: Promise<void> | undefined;
  /** It is out for not answering. A probe of it would only time out, so no operation waits for one. */
  isSilent: boolean;
  hasFailedProbe: boolean;
}

export class Cluster {
  readonly shape: Shape;
  readonly urls: readonly string[];
  readonly epochMs: number;
  readonly runtime: Runtime;
  /** How many nodes may lie about the cluster itself, such as its epoch. At least 1, even if reads go unchecked. */
  readonly liars: number;
  readonly recentRefusals = { changes: new RecentRefusals(), reads: new RecentRefusals() };
  readonly speeds: Speeds;
  /** How many starts of nodes this client has seen. After a start, a node may have another disk. */
  boots = 0;
  private readonly detector: FailureDetector;
  private readonly links: Link[];
  private agreed = NOTHING_HEARD;
  private hasNews = false;
  private stopTicking: Cancel | undefined;
  private closed = false;

  constructor(private readonly options: ClusterOptions) {
    ({ shape: this.shape, urls: this.urls, epochMs: this.epochMs, runtime: this.runtime } = options);
    const { nodes } = options.shape;
    this.liars = Math.max(catalogLevel(this.shape, options.verify), catalogLevel(this.shape, 'auto'));
    this.detector = new FailureDetector(nodes);
    this.speeds = new Speeds(this.runtime, nodes);
    const never = Number.NEGATIVE_INFINITY;
    this.links = Array.from({ length: nodes }, () => ({
      channels: new Map(),
      view: undefined,
      boot: undefined,
      heardMs: never,
      probedMs: never,
      probe: undefined,
      isSilent: false,
      hasFailedProbe: false,
    }));
    options.transport.onHangUp((node) => {
      this.link(node).heardMs = never;
    });
  }

  /** Its epoch and format can go back, when a backup is restored. While no node answers, it stays as it was. */
  get view(): ClusterView {
    if (!this.hasNews) return this.agreed;
    this.hasNews = false;
    const views = this.links.flatMap(({ view }) => view ?? []);
    if (views.length > 0) this.agreed = agreedView(views, this.liars);
    return this.agreed;
  }

  /** The latest version that any node claims to have. Only a hint, since that node may lie. */
  get latestVersion(): number {
    return Math.max(...this.links.map(({ view }) => view?.applied ?? 0));
  }

  /** Whether some node has just served a user, by its last reply. */
  get hasUsers(): boolean {
    return this.links.some(({ view }) => view?.hasUsers);
  }

  /** How many segments a transfer has under way at once, unless its caller says. */
  get window(): number {
    return this.speeds.areMostFar ? FAR_WINDOW : WINDOW;
  }

  get liveNodes(): number {
    return this.shape.nodes - this.suspects.size;
  }

  /** Whether a suspect has also failed a ping, or timed out. One failed call may only have met a stale connection. */
  isSurelyOut(node: number): boolean {
    const { isSilent, hasFailedProbe } = this.link(node);
    return this.detector.suspects.has(node) && (isSilent || hasFailedProbe);
  }

  get suspects(): Map<number, Fault> {
    const { suspects } = this.detector;
    // A node that does not know the cluster's format answers, but its peers keep it out, so it only falls behind.
    const format = Math.min(this.view.format, LATEST_FORMAT);
    for (const node of this.links.keys()) {
      const known = this.knownFormat(node) ?? format;
      if (known < format) suspects.set(node, outdated(known, format));
    }
    return suspects;
  }

  nodesOutside(dropouts: NodeSet): number[] {
    return Array.from(this.urls.keys()).filter((node) => !dropouts.has(node));
  }

  /** The newest format that a node's release knows. Undefined unless its last call was answered. */
  knownFormat(node: number): number | undefined {
    const { view } = this.link(node);
    return view && (view.knownFormat ?? FIRST_FORMAT);
  }

  /** Rejects with a `Fault`. A node that is overloaded is waited for, since it is not down. */
  async call<R extends RouteName>(
    node: number,
    route: R,
    value: Call<R>,
    {
      payload = NO_PAYLOAD,
      weightBytes = 0,
      meter,
      check,
      busyLimitMs = BUSY_LIMIT_MS,
      isWanted,
    }: CallOptions = {},
  ): Promise<Received<Answer<R>>> {
    const { runtime } = this;
    const deadline = new Deadline(runtime, busyLimitMs);
    for (let delayMs = 10; ; delayMs = Math.min(2 * delayMs, 500)) {
      this.checkOpen();
      try {
        const weight = CONTROL_WEIGHT_BYTES + weightBytes + payload.length;
        const received = await this.channel(node, route).call({ value, payload }, weight, isWanted);
        if (meter) meter[node + 1] = (meter[node + 1] ?? 0) + payload.length + received.payload.length;
        const answer = compiled(ROUTES[route].answer as z.ZodType).safeParse(received.value);
        if (!answer.success) throw new Refusal('GARBLED', 'its answer is garbled');
        received.value = answer.data;
        return received as Received<Answer<R>>;
      } catch (error) {
        if (meter && !(error instanceof NodeDown && error.unsent))
          meter[node + 1] = (meter[node + 1] ?? 0) + payload.length;
        const isBusy = error instanceof Refusal && error.code === 'BUSY';
        if (!isBusy || deadline.hasPassed() || isWanted?.() === false) throw error;
      }
      await sleep(runtime, delayMs * (0.5 + runtime.random()));
      check?.();
    }
  }

  dropUnwanted(node: number, route: RouteName): void {
    this.link(node).channels.get(route)?.dropUnwanted();
  }

  /**
   * Brings the list of suspects up to date, so that nothing is coded for a node that is gone. A read loses nothing by
   * asking such a node, so it saves the round trip unless the node has hung up or has never answered.
   */
  async probeStale({ isForRead = false } = {}): Promise<void> {
    this.checkOpen();
    const { runtime } = this;
    const [now, suspects] = [runtime.now(), this.suspects];
    const probes: Promise<unknown>[] = [];
    for (const [node, { heardMs, probedMs, isSilent }] of this.links.entries()) {
      if (!suspects.has(node)) {
        const freshMs = this.speeds.isFar(node)
          ? Math.max(FRESH_MS, FAR_FRESH_EPOCHS * this.epochMs)
          : FRESH_MS;
        const isStale = isForRead
          ? !Number.isFinite(heardMs) && !this.speeds.slowToRead.includes(node)
          : now - heardMs > freshMs;
        if (isStale) probes.push(this.probe(node));
      } else if (!isSilent && now - probedMs > QUICK_PROBE_MS) {
        probes.push(within(runtime, QUICK_PROBE_MS, this.probe(node)));
      }
    }
    if (probes.length > 0) await Promise.all(probes);
  }

  /** Gives every suspect another chance. */
  async probeSuspects(): Promise<void> {
    this.checkOpen();
    await Promise.all(Array.from(this.suspects.keys(), (node) => this.probe(node)));
  }

  /** Asks a node whether it is there. The answer shows in `suspects`. */
  probe(node: number): Promise<void> {
    const link = this.link(node);
    if (link.probe) return link.probe;
    const { runtime } = this;
    const startedMs = runtime.now();
    link.probedMs = startedMs;
    link.probe = this.call(node, 'ping', null)
      .then(
        () => {
          link.hasFailedProbe = false;
          this.detector.pinged(node, runtime.now() - startedMs);
        },
        (error: unknown) => {
          link.hasFailedProbe = true;
          if (error instanceof Refusal) this.drop(node, error, link.isSilent);
        },
      )
      .finally(() => {
        link.probe = undefined;
      });
    return link.probe;
  }

  /** Tells the user of a node whose answer is proven wrong. */
  reportWrong(node: number, key: string): void {
    this.options.onWrong?.({ node: node + 1, url: this.urls[node] as string, key });
  }

  /** Tells the user of a read that named no level, and had too few nodes to be checked. */
  reportUnchecked(key: string): void {
    this.options.onUnchecked?.({ key });
  }

  checkOpen(): void {
    if (this.closed) throw closedError();
  }

  async close(): Promise<void> {
    this.closed = true;
    this.stopTicking?.();
    for (const node of this.links.keys()) this.drop(node, new NodeDown('this client is closed'));
    await this.options.transport.close();
  }

  private channel(node: number, route: RouteName): Channel {
    const link = this.link(node);
    const known = link.channels.get(route);
    if (known) return known;
    const channel = new Channel(node, route, this.options, {
      onRequest: () => {
        this.detector.requested(node);
        this.keepTicking();
      },
      onProgress: () => this.detector.heard(node),
      isFar: () => this.speeds.isFar(node),
      onSettled: (view, tookMs) => {
        this.detector.settled(node);
        if (!view) return;
        this.detector.heard(node);
        // Other calls may wait for a disk, a quorum or many bytes.
        if (route === 'ping' || route === 'peek') this.speeds.noteRoundTrip(node, tookMs);
        link.heardMs = this.runtime.now();
        this.hasNews ||= hasChanged(link.view, view);
        link.view = view;
        if (link.boot !== view.boot) this.boots++;
        link.boot = view.boot;
      },
      onFault: (fault) => this.drop(node, fault),
    });
    link.channels.set(route, channel);
    return channel;
  }

  private drop(node: number, fault: Fault, isSilent = false): void {
    const link = this.link(node);
    link.isSilent = isSilent;
    link.view = undefined;
    this.hasNews = true;
    this.detector.suspect(node, fault);
    for (const channel of link.channels.values()) channel.failAll(fault);
    if (fault instanceof NodeDown && !fault.unsent) this.options.transport.reset(node);
  }

  private keepTicking(): void {
    if (this.stopTicking || this.closed) return;
    this.stopTicking = this.runtime.after(TICK_MS, () => this.tick(), true);
  }

  private tick(): void {
    this.stopTicking = undefined;
    const { ping, silent } = this.detector.tick();
    for (const [node, { channels }] of this.links.entries()) {
      const ticks = Math.max(...Array.from(channels.values(), (channel) => channel.tick()));
      if (ticks > STALL_TICKS) silent.push({ node, silentMs: ticks * TICK_MS });
    }
    for (const { node, silentMs } of silent) {
      this.drop(
        node,
        new NodeDown(`no answer in ${(silentMs / 1000).toFixed(1)} s`, false, CHECK_NETWORK),
        true,
      );
    }
    for (const node of ping) void this.probe(node);
    if (this.detector.needsTicks) this.keepTicking();
  }

  private link(node: number): Link {
    const link = this.links[node];
    if (!link) throw new RangeError(`there is no node ${node + 1}`);
    return link;
  }
}

function outdated(knownFormat: number, format: number): NodeDown {
  const cause = `its release knows only format ${knownFormat}, and the cluster is at format ${format}`;
  return new NodeDown(cause, true, "Run the other nodes' release on each");
}
