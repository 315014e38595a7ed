import { sleep } from '@rdcds/platform';
import { RdcdsError } from '@rdcds/protocol';
import type { ChangeOptions, Data } from '../../packages/client/src/api/options.js';
import type { Store } from '../../packages/client/src/api/store.js';
import type { Call } from '../linearizability/index.js';
import type { Callers } from './callers.js';
import { LABEL, Uploads } from './uploads.js';
import type { Client } from './world/client.js';
import type { World } from './world/world.js';

export const VECTOR = 'v';
export const BUCKET = 'z';

// biome-ignore format: a table
const KINDS = Object.entries({
  put: 4, write: 3, append: 3, update: 5, delete: 1, rename: 2, get: 7, stat: 2.5, add: 4, getVector: 2, refresh: 1, repair: 2, scrub: 0.5,
  upload: 5, setAttributes: 1.5, bucket: 1.5, keep: 0.5, refreshAll: 0.5,
}).flatMap(([kind, weight]) => Array<string>(2 * weight).fill(kind));

/** Makes up calls, and sees each through as a careful application would. */
export class Workload {
  running = 0;
  readonly createVector: Call & { kind: 'createVector' };
  readonly uploads: Uploads;
  /** What some client last heard of each key, which may be out of date. */
  private readonly known = new Map<string, { size: number; version: number }>();
  private updates = 0;

  constructor(
    private readonly world: World,
    private readonly callers: Callers,
  ) {
    const { random, scenario } = world;
    // The two limits choose the two prime fields.
    const limit = random.pick([1000, 2 ** 36]);
    const length = random.between(1, scenario.layout.segmentBytes / 4);
    this.createVector = { kind: 'createVector', key: VECTOR, length, limit };
    this.uploads = new Uploads(world, callers, () => this.bytes());
  }

  /** Starts one call that nobody waits for. */
  launch(key: string, kind = this.world.random.pick(KINDS)): void {
    const { random, scheduler } = this.world;
    this.running++;
    scheduler.after(random.spread(0.1, 30), async () => {
      if (kind === 'repair' || kind === 'scrub' || kind === 'upgrade')
        await this.callers.maintain(random.pick(this.callers.clients), kind);
      else if (kind === 'keep' || kind === 'refreshAll')
        await this.callers.lookAfter(random.pick(this.callers.clients), kind);
      else if (kind === 'upload')
        await this.uploads.step(key, (call) =>
          this.seeThrough({ ...call, ...this.conditions(call.key), id: call.id }),
        );
      else await this.seeThrough(kind === 'createVector' ? this.createVector : this.invent(kind, key));
      this.running--;
    });
  }

  bytes(length = this.length()): Uint8Array {
    return this.world.random.fill(new Uint8Array(length));
  }

  /** An update with one bit set, and another bit each time, so that one lost or doubled shows. */
  update(key: string, size: number): Call {
    const { random } = this.world;
    const bit = this.updates++;
    const at = ((bit >> 3) * 997) % Math.max(1, size);
    const offset = random.between(0, at);
    const data = new Uint8Array(random.between(at + 1, Math.max(at + 1, size)) - offset);
    data[at - offset] = 1 << (bit % 8);
    return { kind: 'update', key, offset, data };
  }

  add(): Call {
    const { length, limit } = this.createVector;
    return {
      kind: 'add',
      key: VECTOR,
      values: Array.from({ length }, () => this.world.random.between(-limit, limit)),
    };
  }

  /** Resolves to the version that it was last told. */
  private async seeThrough(first: Call): Promise<number | undefined> {
    const { random, scheduler } = this.world;
    for (let call = first, isInDoubt = false; ; ) {
      const client = random.pick(this.callers.clients);
      const result = await this.callers.call(client, call, this.styled(client));
      const { answer, error } = result ?? {};
      if (answer?.size !== undefined)
        this.known.set(call.key, { size: answer.size, version: answer.version ?? 0 });
      isInDoubt =
        !result || error?.code === 'OUTCOME_UNKNOWN' || (isInDoubt && error?.code === 'UNAVAILABLE');
      const id = call.id ?? error?.id;
      if (!id || !random.chance(isInDoubt ? 0.9 : 0.1)) return answer?.version;
      this.world.count(
        'operations',
        isInDoubt ? 'repeat of a change in doubt' : 'repeat of a settled change',
      );
      call = { ...call, id };
      await scheduler.sleep(random.spread(1, 400));
    }
  }

  private conditions(key: string) {
    const { world } = this;
    const { random, scenario } = world;
    const version = this.known.get(key)?.version ?? 0;
    return {
      ...(random.chance(0.4) && { id: world.newName() }),
      ...(random.chance(0.25) && { secrecy: random.between(0, scenario.shape.slack) }),
      ...(random.chance(0.15) && { ifVersion: random.pick([0, version, version]) }),
      ...(random.chance(0.5) && { label: LABEL + world.newName() }),
    };
  }

  private invent(kind: string, key: string): Call {
    const { random, scenario } = this.world;
    const { size, version } = this.known.get(key) ?? { size: 0, version: 0 };
    const offset = random.pick([0, size, random.between(0, size), random.between(0, size)]);
    const conditions = this.conditions(key);
    const { ifVersion: _, ...options } = conditions;
    const spare = scenario.shape.nodes - scenario.shape.readThreshold;
    const verify = random.chance(0.2) ? random.between(scenario.liars, spare) : undefined;
    switch (kind) {
      case 'setAttributes':
        return { kind, key: random.pick([key, key, key, VECTOR]), ...conditions };
      case 'createBucket':
        return { kind, key: BUCKET, ...options };
      case 'bucket':
        return {
          kind: random.pick(['createBucket', 'setBucketAttributes', 'deleteBucket', 'statBucket']),
          key: BUCKET,
          ...options,
        };
      case 'put':
        return {
          kind,
          key,
          data: this.bytes(),
          compact: random.pick([undefined, undefined, true, false]),
          ...conditions,
        };
      case 'append':
        return { kind, key, data: this.bytes(this.length() >> 1), ...conditions };
      case 'write':
        return { kind, key, offset, data: this.bytes(this.length() >> 1), ...conditions };
      case 'update':
        return { ...this.update(key, size), ...conditions };
      case 'delete':
        return { kind, key, ...conditions };
      case 'rename': {
        const source = random.chance(0.05) ? VECTOR : key;
        const ifSourceVersion = random.chance(0.15) ? version : undefined;
        return { kind, source, key: random.pick(scenario.keys), ifSourceVersion, ...conditions };
      }
      case 'get':
        return random.chance(0.6)
          ? { kind, key, verify }
          : { kind, key, verify, offset, length: this.length() };
      case 'add':
        return { ...this.add(), ...options };
      case 'getVector':
        return { kind, key: VECTOR, verify };
      default:
        return { kind: kind as 'stat' | 'refresh', key: random.pick([key, key, VECTOR]) };
    }
  }

  /** Often at the edge of a stripe or a segment. */
  private length(): number {
    const { random, scenario } = this.world;
    const { stripeBytes, segmentBytes } = scenario.layout;
    if (random.chance(0.25))
      return Math.max(0, random.pick([0, stripeBytes, segmentBytes]) + random.between(-1, 1));
    return random.between(1, random.pick([1, 1, 2, 3]) * segmentBytes);
  }

  /** Now and then a call streams slowly, which outlasts attempts and versions, or its caller gives up. */
  private styled({ store, process }: Client): Store {
    const { world } = this;
    const { random } = world;
    const pause = (): Promise<void> => sleep(process, random.spread(5, 800));
    async function* trickle(data: Uint8Array): AsyncGenerator<Uint8Array> {
      world.count('operations', 'slow upload');
      const step = Math.ceil(data.length / 3);
      for (let at = 0; at < data.length; at += step) {
        yield data.subarray(at, at + step);
        await pause();
      }
    }
    const impatient = (options?: ChangeOptions): ChangeOptions => {
      const controller = new AbortController();
      process.after(random.spread(1, 200), () => controller.abort(new RdcdsError('UNAVAILABLE', 'Aborted.')));
      return { ...options, signal: controller.signal };
    };
    if (random.chance(0.8)) return store;
    if (random.chance(0.4)) {
      return {
        ...store,
        put: (key, data, options) => store.put(key, data, impatient(options)),
        append: (key, data, options) => store.append(key, data, impatient(options)),
        add: (key, values, options) => store.add(key, values, impatient(options)),
      };
    }
    return {
      ...store,
      put: (key, data: Data, options) => store.put(key, trickle(data as Uint8Array), options),
      async get(key, options) {
        const opened = await store.getStream(key, options);
        world.count('operations', 'slow download');
        const chunks: Buffer[] = [];
        for await (const chunk of opened.stream) {
          if (chunks.push(chunk) < 3) await pause();
        }
        return {
          data: Buffer.concat(chunks),
          version: opened.version,
          size: opened.size,
          verified: opened.verified,
          cost: opened.cost,
        };
      },
    };
  }
}
