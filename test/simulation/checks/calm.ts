import { LANE_BYTES, planRead, planUpdate } from '@rdcds/coding';
import { LATEST_FORMAT, Placement } from '@rdcds/protocol';
import { type Call, describe, isRead } from '../../linearizability/index.js';
import type { Callers, Outcome } from '../callers.js';
import type { Liars } from '../liars.js';
import { BUCKET, VECTOR, type Workload } from '../workload.js';
import type { Cluster } from '../world/cluster.js';
import type { Host } from '../world/host.js';
import type { World } from '../world/world.js';
import { keyStripesOf, stripesOf } from './space.js';

const readOf = (key: string): Call => ({ kind: key === VECTOR ? 'getVector' : 'get', key });

/** Checks what must come true once the faults have stopped. */
export class Calm {
  private readonly world: World;
  private readonly hosts: Host[];

  constructor(
    cluster: Cluster,
    private readonly callers: Callers,
    private readonly workload: Workload,
    private readonly liars: Liars,
  ) {
    ({ world: this.world, hosts: this.hosts } = cluster);
  }

  /** Every call ends, and every node rejoins. */
  async checkProgress(): Promise<void> {
    await this.world.until('progress', () => this.workload.running > 0 && 'a call never ended');
    await this.untilCaughtUp();
  }

  /** Whatever became of earlier tries, one more takes every node to the latest format. */
  async checkUpgrade(): Promise<void> {
    const lags = ({ node }: Host): boolean => node?.catalog.format !== LATEST_FORMAT;
    if (this.hosts.some(lags) && !(await this.callers.maintain(this.callers.replace(0), 'upgrade')))
      this.world.fail('upgradable', 'an upgrade failed with every node up');
    await this.world.until(
      'upgradable',
      () => this.hosts.some(lags) && 'a node never came to the latest format',
    );
  }

  /** Scrub and repair leave every share whole. */
  async checkRepair(): Promise<void> {
    const { world, callers, hosts } = this;
    for (const { limits } of hosts) limits.quotaBytes = null;
    if (!hosts.some(({ isHarmed }) => isHarmed)) return;
    const client = callers.replace(0);
    const reports = [await callers.maintain(client, 'scrub'), await callers.maintain(client, 'repair')];
    const isClean = reports.every((report) => report?.failed.length === 0 && report.unreachable.length === 0);
    if (!isClean || hosts.some(({ node }) => node?.shares.index.damagedCount)) {
      world.fail('progress', `scrub and repair left damage: ${JSON.stringify(reports)}`);
    }
    // From here on, any damage that they missed is a violation.
    for (const host of hosts) host.isHarmed = host.hasLied = false;
  }

  /** Updates with as few nodes as allowed. Then those left out carry reads, with as many others down. */
  async checkThresholds(): Promise<void> {
    const { random, scenario } = this.world;
    const { nodes, slack, readThreshold } = scenario.shape;
    const spare = Math.ceil(nodes / 2) - 1;
    const order = random.shuffled(this.hosts);
    const dropouts = order.slice(0, Math.min(spare, random.between(Math.min(1, slack), slack)));
    const secrecy = slack - dropouts.length;
    const key = random.pick(scenario.keys);
    // Asked first, since attributes take as many nodes as a read, which may be more than an update does.
    const [size, hasVector] = [await this.sizeOf(key), (await this.sizeOf(VECTOR)) !== undefined];
    await this.without(dropouts, async () => {
      const change = size
        ? this.workload.update(key, size)
        : { kind: 'put' as const, key, data: this.workload.bytes() };
      await this.demand({ ...change, secrecy }, dropouts);
      await this.demand(
        { ...(hasVector ? this.workload.add() : this.workload.createVector), secrecy },
        dropouts,
      );
    });
    const absent = order.reverse().slice(0, Math.min(spare, nodes - readThreshold));
    await this.without(absent, () => this.readAll(absent));
  }

  /** With every node up, a refresh succeeds. The referee sees that it has renewed all that it claims. */
  async checkRefresh(): Promise<void> {
    await this.untilCaughtUp();
    this.callers.replace(0);
    for (const key of await this.existingKeys()) await this.demand({ kind: 'refresh', key });
  }

  /** Cuts every node's power at the moment of an acknowledgement. */
  async checkBlackout(): Promise<void> {
    const { world, hosts } = this;
    await this.untilCaughtUp();
    this.callers.replace(0);
    const key = world.random.pick(world.scenario.keys);
    const { answer } = await this.demand({ kind: 'put', key, data: this.workload.bytes() }, []);
    for (const host of hosts) host.crash('power cut');
    await this.without([], async () => {
      const stat = await this.demand({ kind: 'stat', key });
      if (stat.answer?.version !== answer?.version)
        world.fail('durable', `a put of ${key} was lost with the power`);
      await this.readAll([]);
    });
  }

  /** A read at level t gets past e liars and d nodes down, whenever d + e + t is at most N - R. */
  async checkVerified(): Promise<void> {
    const { random, scenario } = this.world;
    const { liars: verify, shape } = scenario;
    const spare = shape.nodes - shape.readThreshold - verify;
    const order = random.shuffled(this.hosts);
    const lying = order.splice(0, random.chance(0.75) ? Math.min(verify, spare) : 0);
    const down = order.slice(0, Math.min(spare - lying.length, Math.ceil(shape.nodes / 2) - 1));
    await this.untilCaughtUp();
    const keys = await this.existingKeys();
    await this.without(down, async () => {
      this.liars.start(lying);
      await Promise.all(
        keys.map((key) =>
          this.demand(
            { ...readOf(key), ...(scenario.verify !== 'auto' && { verify }) },
            lying.length > 0 ? undefined : down,
          ),
        ),
      );
      this.liars.stop(lying);
    });
    await this.untilCaughtUp();
    await this.checkRepair();
  }

  async checkUploads(): Promise<void> {
    this.callers.startOver();
    await this.workload.uploads.completeAll(async (call) => {
      const outcome = await this.callers.call(this.callers.clients[0], call);
      // It may have expired just now.
      if (outcome?.error && outcome.error.code !== 'NOT_FOUND')
        this.world.fail('available', describe({ call, result: outcome }));
      await this.readAll([]);
      return outcome?.answer?.version;
    });
  }

  /** A listing by delimiter, in small pages, has just the keys that `stat` finds. */
  async checkListing(): Promise<void> {
    const { world, callers } = this;
    const expected = new Set<string>();
    for (const key of [...world.scenario.keys, VECTOR])
      if ((await this.sizeOf(key)) !== undefined) expected.add(key.replace(/\/.*/, '/'));
    const listed = await callers.aside(callers.clients[0], { kind: 'list' }, async (store) => {
      const names = [];
      for await (const entry of store.list({ delimiter: '/', pageSize: world.random.between(1, 3) }))
        names.push(entry.key ?? entry.prefix);
      return names;
    });
    if (String(listed) !== String([...expected]))
      world.fail('linearizable', `a listing has ${listed}, and not ${[...expected]}`);
  }

  async deleteAll(): Promise<void> {
    await this.demand({ kind: 'deleteBucket', key: BUCKET });
    await this.callers.aside(this.callers.clients[0], { kind: 'listUploads' }, async (store) => {
      for await (const { key, uploadId } of store.listUploads()) await store.abortUpload(key, uploadId);
    });
    const keys = [...this.world.scenario.keys, VECTOR];
    await Promise.all(keys.map((key) => this.demand({ kind: 'delete', key })));
    await this.untilCaughtUp();
  }

  private async without(down: Host[], work: () => Promise<void>): Promise<void> {
    const isSilent = this.world.random.chance(0.1);
    for (const host of this.hosts) {
      if (down.includes(host)) host.crash(isSilent ? 'power cut' : 'kill');
      else host.start();
    }
    await this.world.until(
      'progress',
      () => this.hosts.some((host) => host.process && !host.node) && 'a node never started',
    );
    this.callers.replace(0);
    await work();
  }

  private async readAll(down: Host[]): Promise<void> {
    await Promise.all((await this.existingKeys()).map((key) => this.demand(readOf(key), down)));
  }

  private async existingKeys(): Promise<string[]> {
    const keys = [...this.world.scenario.keys, VECTOR];
    const sizes = await Promise.all(keys.map((key) => this.sizeOf(key)));
    return keys.filter((_, index) => sizes[index] !== undefined);
  }

  private async sizeOf(key: string): Promise<number | undefined> {
    return (await this.demand({ kind: 'stat', key })).answer?.size;
  }

  /** The call must succeed at once. If `down` is given, it must also move exactly the bytes of its plan. */
  private async demand(call: Call, down?: Host[]): Promise<Outcome> {
    const outcome = (await this.callers.call(this.callers.clients[0], call)) as Outcome;
    const { answer, error } = outcome;
    if (error && !(error.code === 'NOT_FOUND' && call.kind === 'stat')) {
      this.world.fail('available', describe({ call, result: outcome }));
    }
    if (answer && down) this.checkCost(call, outcome, new Set(down.map(({ index }) => index)));
    return outcome;
  }

  private checkCost(call: Call, { answer, traffic }: Outcome, dropouts: Set<number>): void {
    const [
      {
        node: { catalog },
      },
    ] = this.hosts.filter(({ node }) => node).sort((a, b) => b.node.replica.applied - a.node.replica.applied);
    const record = catalog.record(call.key);
    const { nodes, readThreshold } = this.world.scenario.shape;
    const byDefault = this.callers.verify === 'auto' ? Math.min(1, nodes - readThreshold - dropouts.size) : 0;
    const verify = call.verify ?? byDefault;
    const hasTags = call.verify === undefined && this.callers.verify === 'auto';
    const read = isRead(call) && this.planOfRead(catalog, record, dropouts, verify, hasTags);
    if (read && record.size > 0 && answer?.verified !== read.isVerified)
      this.world.fail(
        'never wrong',
        `${describe({ call })} at level ${verify} says verified: ${answer?.verified}`,
      );
    const symbols = read ? read.symbols : this.symbolsOfChange(catalog, record, dropouts, call);
    const planned = symbols * LANE_BYTES;
    const figures = [
      traffic.sentBytes + traffic.servedBytes,
      answer?.cost?.bytes,
      answer?.cost?.optimalBytes,
    ];
    this.world.count('events', 'cost compared with the plan');
    if (figures.every((bytes) => bytes === planned)) return;
    this.world.fail(
      'optimal on the wire',
      `${describe({ call })} should move ${planned} bytes, but moved ${figures[0]} and reports ${JSON.stringify(answer?.cost)}`,
    );
  }

  /** The depths are the record's. One that is too small shows as wrong bytes. */
  private planOfRead(catalog, record, dropouts: Set<number>, verify: number, usesTags: boolean) {
    const { shape, layout } = this.world.scenario;
    const placement = new Placement(layout, {
      ...record,
      extents: catalog.parts.extents(record, 0, record.size),
    });
    const keyStripes = new Set<number>();
    let [symbols, isVerified] = [0, true];
    for (const span of placement.spans(0, record.size)) {
      const tag = usesTags ? placement.tagOf(span) : undefined;
      for (const stripe of [tag?.keyStripe, tag?.tagStripe, placement.maskingOf(span)?.keyStripe])
        if (stripe !== undefined) keyStripes.add(stripe);
      const level = { verify: tag ? 0 : verify, depth: placement.depthOf(span) };
      symbols += span.stripes * planRead(shape, dropouts, level).symbols;
      isVerified &&= tag !== undefined || verify > 0;
      if (tag) this.world.count('events', 'segment checked by its tag');
    }
    return { symbols: symbols + keyStripes.size * planRead(shape, dropouts, { verify }).symbols, isVerified };
  }

  private symbolsOfChange(catalog, record, dropouts: Set<number>, call: Call): number {
    const { shape, layout } = this.world.scenario;
    const [start, end] =
      call.kind === 'update' ? [call.offset, call.offset + call.data.length] : [0, record.size];
    const stripes = stripesOf(layout, catalog, record, start, end);
    const { symbols } = planUpdate(shape, dropouts, call.secrecy ?? shape.slack);
    if (call.kind !== 'put') return stripes * symbols;
    const ofData = record.masked ? planUpdate(shape, dropouts, 0).symbols : symbols;
    return keyStripesOf(layout, catalog, record) * symbols + stripes * ofData;
  }

  private async untilCaughtUp(): Promise<void> {
    for (const host of this.hosts) host.start();
    const target = Math.max(...this.hosts.map(({ node }) => node?.replica.applied ?? 0));
    const lags = ({ node }: Host): boolean =>
      !node ||
      node.replica.applied <= target ||
      node.replica.raft.recovering ||
      node.shares.audit.isUnreconciled;
    await this.world.until(
      'progress',
      () => this.hosts.some(lags) && `${this.hosts.find(lags)?.name} never caught up`,
    );
  }
}
