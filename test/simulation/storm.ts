import { LATEST_FORMAT, quorumOf } from '@rdcds/protocol';
import type { Callers } from './callers.js';
import type { Liars } from './liars.js';
import { OLD_RELEASE_FORMAT } from './scenario.js';
import type { Cluster } from './world/cluster.js';
import { copyImage, type Image } from './world/drive.js';
import type { Host } from './world/host.js';
import { FAIR } from './world/network.js';
import type { World } from './world/world.js';

/** Returns false if it had nothing to act on. */
type Fault = () => unknown;

/** The faults of one act. Each storm has only some kinds, so that none is always masked by another. */
export class Storm {
  private readonly world: World;
  private readonly faults: [name: string, fault: Fault][];
  /** The nodes whose disks may lose data: no more than the design outlives. */
  private readonly fragile: Host[];
  /**
   * Default settings withstand a liar while fewer than N - R other nodes are out. In such a storm only the fragile
   * nodes fail, and the liar is one of them. The rest are at most slow.
   */
  private readonly isConfined: boolean;
  private readonly backups = new Map<Host, Image>();
  private isOver = false;
  private cuts = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly callers: Callers,
    private readonly liars: Liars,
  ) {
    this.world = cluster.world;
    const { random, scenario } = this.world;
    const { nodes, readThreshold } = scenario.shape;
    const declared = Math.min(nodes - readThreshold, Math.floor(nodes / 2));
    // Any two quorums must still share a node that has forgotten nothing.
    const silent = Math.min(declared, 2 * quorumOf(scenario.shape) - nodes - 1);
    const hasSilentLoss = silent > 0 && random.chance(0.5);
    this.fragile = random.shuffled(cluster.hosts).slice(0, hasSilentLoss ? silent : declared);
    this.isConfined = scenario.verify === 'auto' && scenario.liars > 0 && this.fragile.length > 0;
    const faults = {
      ...this.passingFaults(),
      ...(!this.isConfined && this.widespreadFaults()),
      ...(scenario.firstFormat < LATEST_FORMAT && this.releaseChanges()),
      ...(declared > 0 && random.chance(0.7) && this.lastingFaults(hasSilentLoss)),
    };
    const chosen = Object.entries(faults).filter(() => random.chance(0.5));
    this.faults = chosen.length > 0 ? chosen : Object.entries(faults);
    // A share that is caught counts as lost, so the liars are among the nodes that may lose theirs.
    const lying = this.fragile.slice(0, scenario.liars);
    for (let weight = 0; lying.length > 0 && weight < this.faults.length / 4; weight++)
      this.faults.push(['nodes lie', () => liars.start(lying.slice(random.chance(0.3) ? -1 : 0))]);
  }

  /** Lets one fault loose, soon. */
  strike(): void {
    const { world } = this;
    const [name, fault] = world.random.pick(this.faults);
    this.within(0.5, 60, () => {
      const host = world.random.pick(this.fragile);
      if (host && !host.hasRottenRows && (!this.backups.has(host) || world.random.chance(0.3))) {
        this.backups.set(host, copyImage(host.drive.image));
      }
      world.trace?.(`fault: ${name}`);
      if (fault() !== false) world.count('faults', name);
    });
  }

  end(): void {
    const { network, hosts } = this.cluster;
    this.isOver = true;
    network.weather = FAIR;
    network.cut(() => false);
    network.lagsMs.clear();
    this.liars.stop(hosts);
    for (const host of hosts) {
      host.drive.trouble = undefined;
      if (host.hasRottenRows) host.wipe();
      if (host.knownFormat < LATEST_FORMAT) host.crash('kill');
      host.knownFormat = LATEST_FORMAT;
      host.start();
    }
    for (const { process } of [...hosts, ...this.callers.clients]) {
      process?.defuse();
      process?.thaw();
    }
  }

  private passingFaults(): Record<string, Fault> {
    const { random } = this.world;
    const { hosts } = this.cluster;
    const { clients } = this.callers;
    const trouble = (kind: Host['drive']['trouble']) => (): void => {
      const { drive } = kind === 'slow' ? random.pick(hosts) : this.victim();
      drive.trouble = kind;
      this.within(50, 1500, () => Object.assign(drive, { trouble: undefined }));
    };
    return {
      'node killed': () => this.crashSoon(this.victim(), 'kill'),
      'node lost power': () => this.crashSoon(this.victim(), 'power cut'),
      'node frozen': () => this.freeze(this.victim().process),
      'client frozen': () => this.freeze(random.pick(clients).process),
      'client crashed': () => {
        const slot = random.below(clients.length);
        clients[slot].process.afterSteps(random.below(30), () => this.callers.replace(slot));
      },
      'node cut off one way': () => {
        const [{ index }, isDeaf] = [this.victim(), random.chance(0.5)];
        this.cut((from, to) => (isDeaf ? to : from) === index);
      },
      'node far away': () => {
        const { lagsMs } = this.cluster.network;
        const { index } = this.victim();
        lagsMs.set(index, random.spread(20, 400));
        this.within(500, 10_000, () => lagsMs.delete(index));
      },
      'leader hands over': () => {
        const { process, node } = this.cluster.leader ?? {};
        process?.step(() => node?.replica.raft.handOver(random.below(hosts.length)));
        return process !== undefined;
      },
      'nodes overloaded': () => this.bring({ ...FAIR, 'refused as busy': random.spread(0.05, 0.9) }),
      'disk nearly full': trouble('nearly full'),
      'disk full': trouble('full'),
      'disk slow': trouble('slow'),
      'disk failing': trouble('failing'),
    };
  }

  /** These may take any number of nodes out at once. */
  private widespreadFaults(): Record<string, Fault> {
    const { random } = this.world;
    const { hosts } = this.cluster;
    const { clients } = this.callers;
    const rate = (): number => (random.chance(0.5) ? random.spread(0.01, 0.25) : 0);
    return {
      'all nodes lost power': () => hosts.map((host) => this.crash(host, 'power cut')),
      'nodes split in two': () => {
        const minority = [this.victim(), ...random.shuffled(hosts)].slice(
          0,
          random.between(1, hosts.length >> 1),
        );
        const side = [
          ...hosts.map((host) => minority.includes(host)),
          ...clients.map(() => random.chance(0.5)),
        ];
        const cutsClients = random.chance(0.5);
        this.cut((from, to) => side[from] !== side[to] && (cutsClients || Math.max(from, to) < hosts.length));
      },
      'links cut one way': () => {
        const addresses = hosts.length + clients.length;
        const links = Array.from({ length: addresses ** 2 }, () => random.chance(0.15));
        this.cut((from, to) => links[from * addresses + to]);
      },
      'bad weather': () =>
        this.bring({
          lost: rate() / 2,
          delayed: rate(),
          repeated: rate(),
          garbled: rate() / 2,
          'refused as busy': rate(),
        }),
    };
  }

  private bring(weather: typeof FAIR): void {
    const { network } = this.cluster;
    network.weather = weather;
    this.within(100, 3000, () => Object.assign(network, { weather: FAIR }));
  }

  private releaseChanges(): Record<string, Fault> {
    const stepBack = (): void => {
      const host = this.victim();
      const restartWith = (knownFormat: number): void => {
        this.crash(host, 'kill');
        host.knownFormat = knownFormat;
      };
      restartWith(OLD_RELEASE_FORMAT);
      this.within(100, 4000, () => restartWith(LATEST_FORMAT));
    };
    return { 'node on the old release': stepBack };
  }

  private lastingFaults(hasSilentLoss: boolean): Record<string, Fault> {
    const { random } = this.world;
    const harm = (action: (host: Host) => unknown) => (): unknown => {
      const host = random.pick(this.fragile);
      this.world.trace?.(`the disk is that of ${host.name}`);
      host.isHarmed = true;
      return action(host);
    };
    const rollBack = (isRestored: boolean): Fault =>
      harm((host) => {
        const backup = this.backups.get(host);
        if (!backup) return false;
        this.crash(host, 'kill');
        host.drive.image = copyImage(backup);
        return Object.assign(host, { isRestored, hasRottenRows: false });
      });
    const flipped = (bytes: Uint8Array): Uint8Array => {
      const copy = Buffer.from(bytes);
      copy[random.below(copy.length)] ^= 1 << random.below(8);
      return copy;
    };
    return {
      'disk wiped': harm((host) => {
        this.crash(host, 'kill');
        host.wipe();
      }),
      'disk restored from a backup': rollBack(true),
      ...(hasSilentLoss && { 'disk rolled back silently': rollBack(false) }),
      'file rotten, cut, swapped or gone': harm(({ drive }) => {
        // A block of a pack fares as a file does.
        const files =
          random.pick([drive.image.files, ...drive.image.packs.values()].filter(({ size }) => size > 0)) ??
          new Map();
        const [id, other] = [random.pick([...files.keys()]), random.pick([...files.values()])];
        const file = files.get(id);
        if (!file) return false;
        // No longer than the file, or the fault itself would break the quota.
        const swapped = other.subarray(0, file.length);
        const rotten = random.pick([flipped(file), flipped(file), file.subarray(1), swapped, undefined]);
        return rotten ? files.set(id, rotten) : files.delete(id);
      }),
      // Rot in the last record looks like a torn write, so the node forgets it silently.
      ...(hasSilentLoss && {
        'journal rotten': harm((host) => {
          const { journal } = host.drive.image;
          this.crash(host, 'kill');
          host.hasRottenRows = true;
          const start = 4096 * random.below(journal.length / 4096);
          return journal.set(flipped(journal.subarray(start, start + 64)), start);
        }),
      }),
      'row rotten': harm((host) => {
        const { rows } = host.drive.image;
        const key = random.pick(rows.keys);
        const row = rows.get(key);
        if (!row) return false;
        host.hasRottenRows = true;
        return rows.set(key, flipped(row));
      }),
    };
  }

  private victim(): Host {
    const { random } = this.world;
    if (this.isConfined) return random.pick(this.fragile);
    return (random.chance(0.35) && this.cluster.leader) || random.pick(this.cluster.hosts);
  }

  private crashSoon(host: Host, how: 'kill' | 'power cut'): boolean {
    host.process?.afterSteps(this.world.random.below(25), () => this.crash(host, how));
    return host.process !== undefined;
  }

  private crash(host: Host, how: 'kill' | 'power cut'): void {
    host.crash(how);
    this.within(5, 2000, () => {
      host.start();
      // Recovery is code too.
      if (this.world.random.chance(0.15)) this.crashSoon(host, how);
    });
  }

  private freeze(process: Host['process']): void {
    process?.freeze();
    this.within(50, 4000, () => process?.thaw());
  }

  private cut(isCut: (from: number, to: number) => boolean): void {
    const cut = ++this.cuts;
    this.cluster.network.cut(isCut);
    this.within(200, 4000, () => cut === this.cuts && this.cluster.network.cut(() => false));
  }

  private within(leastMs: number, mostMs: number, action: () => void): void {
    this.world.scheduler.after(this.world.random.spread(leastMs, mostMs), () => this.isOver || action());
  }
}
