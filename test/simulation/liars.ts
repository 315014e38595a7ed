import { addChunk, Codec, planUpdate } from '@rdcds/coding';
import {
  alterShare,
  forgeRecord,
  forgeVitals,
  hideFromListing,
  type Lie,
  refuse,
  zeroShares,
} from '../harness/lies.js';
import type { TrueShares } from './checks/true-shares.js';
import type { Host } from './world/host.js';
import type { World } from './world/world.js';

const REFUSALS = ['FORBIDDEN', 'MALFORMED', 'UNAUTHORIZED', 'GONE', 'DAMAGED', 'BUSY', 'NO_QUORUM', 'BEHIND'];

/** Makes nodes lie to clients. Those that are given together all tell the same story. */
export class Liars {
  constructor(
    private readonly world: World,
    private readonly shares: TrueShares,
  ) {}

  start(hosts: readonly Host[]): void {
    const { world } = this;
    const [name, plot] = world.random.pick(Object.entries(this.plots(hosts)));
    world.trace?.(`${hosts.map((host) => host.name)} will give ${name}`);
    const lieOf = plot();
    for (const host of hosts) {
      const lie = lieOf(host);
      // A client that catches it has its share repaired.
      host.isHarmed = host.hasLied = true;
      host.lie = (...parameters) => {
        const told = lie(...parameters);
        if (told) world.count('faults', `lie: ${name}`);
        return told;
      };
    }
  }

  stop(hosts: readonly Host[]): void {
    for (const host of hosts) host.lie = undefined;
  }

  private plots(hosts: readonly Host[]): Record<string, () => (host: Host) => Lie> {
    const { random } = this.world;
    const alike = (lie: Lie) => () => lie;
    return {
      'a share with a flipped bit': () =>
        alike(
          alterShare((bytes) => {
            bytes[random.below(bytes.length)] ^= 1 << random.below(8);
          }),
        ),
      'an old share': () => (host) =>
        alterShare((bytes, call) =>
          bytes.set(this.shares.at(host.index, call.created, call.shareVersion - 1, call)),
        ),
      'a share of another coding': () => this.otherCoding(hosts),
      'a forged record': () =>
        alike(
          random.pick([
            zeroShares,
            forgeRecord(() => null),
            forgeRecord(({ masked: _, changed: __, ...record }) => ({ ...record, depth: 0 })),
            forgeRecord(({ tagged: _, tagSecrecy: __, untagged: ___, ...record }) => record),
            forgeRecord((record) => ({ ...record, size: record.size >> 1, version: record.version + 1 })),
          ]),
        ),
      'an old record': () => {
        const first = new Map();
        return alike((route, call, answer) => {
          if (route !== 'lookup' && route !== 'peek') return undefined;
          const name = `${route} ${call.key} ${call.slot}`;
          if (!first.has(name)) first.set(name, answer);
          return first.get(name);
        });
      },
      'a false refusal': () => alike(refuse(random.pick(REFUSALS), ['read', 'peek', 'lookup', 'stage'])),
      'a false epoch': () =>
        alike(forgeVitals({ epoch: random.pick([0, 1e6]), applied: 1e9, leader: hosts[0]?.index })),
      'a listing with gaps': () => alike(hideFromListing(() => random.chance(0.5))),
    };
  }

  /** The lie that the most honest nodes seem to confirm: a true change, coded to zero on some of them. */
  private otherCoding(hosts: readonly Host[]): (host: Host) => Lie {
    const { random, scenario } = this.world;
    const { shape } = scenario;
    const honest = random
      .shuffled([...Array(shape.nodes).keys()])
      .filter((node) => !hosts.some(({ index }) => index === node));
    const unchanged = new Set(honest.slice(0, random.pick([0, shape.slack])));
    const { columns } = planUpdate(shape, unchanged, 0);
    return ({ index }) =>
      alterShare((bytes, call) => {
        const field = this.shares.fieldOf(call.created);
        const coded = new Codec(shape, field).encode(Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0), unchanged, 0)[
          index
        ];
        addChunk(
          field,
          { ...call, bytes },
          { firstStripe: call.firstStripe, stripes: 1, columns: columns[index], bytes: coded },
        );
      });
  }
}
