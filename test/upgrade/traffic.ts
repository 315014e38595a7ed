// The SDKs of several releases at work on the same few keys. No call is ever repeated, so a
// failure that a user would have seen is seen here.
import { randomBytes } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Store } from '@rdcds/client';
import { expect } from 'vitest';
import { callOf, FILES, KINDS, READ_ALL, READ_BITS, SET_UP } from '../chaos/calls.js';
import { Dice } from '../chaos/dice.js';
import { eventually } from '../harness/eventually.js';
import { keysOf } from '../harness/objects.js';
import { type Answer, type Call, describe, History, type Result } from '../linearizability/index.js';
import { isVerdict } from '../linearizability/model.js';
import type { MixedCluster } from './mixed-cluster.js';
import type { Release } from './releases.js';

const MAX_PAUSE_MS = 20;
const MARKS = 4096;
/** This key always exists. */
const NOTES = 'notes';

type Step = () => Promise<unknown>;

interface Caller {
  release: Release;
  rounds: number;
  isStopping: boolean;
  ended?: Promise<void>;
}

export class Traffic {
  readonly history = new History();
  readonly failures: string[] = [];
  /** Calls that did their work, by `VERSION sdk KIND`. */
  readonly successes = new Map<string, number>();
  private readonly stores = new Map<Release, Store>();
  private readonly callers: Caller[] = [];
  private serial = 0;

  constructor(
    private readonly mixed: MixedCluster,
    private releases: Release[],
  ) {}

  async start(): Promise<void> {
    for (const release of this.releases) this.stores.set(release, await this.mixed.connect(release));
    for (const call of [...SET_UP, { kind: 'put', key: NOTES, data: randomBytes(100) } as const])
      await this.call(this.releases[0], call);
    for (const release of this.releases) {
      const dice = new Dice(release.version);
      this.repeat(release, () => dice.shuffle(this.sdkRound(release, dice)), dice);
    }
  }

  /** Resolves once every caller has begun and ended another round. */
  async untilAllHaveWorked(): Promise<void> {
    const working = this.callers.filter(({ isStopping }) => !isStopping);
    const goals = working.map(({ rounds }) => rounds + 2);
    await eventually(
      () => expect(working.filter(({ rounds }, caller) => rounds < goals[caller])).toEqual([]),
      120_000,
    );
  }

  /** Resolves once no call of that release is running, or will be made. */
  async retire(old: Release): Promise<void> {
    this.releases = this.releases.filter((release) => release !== old);
    await this.stop(this.callers.filter(({ release }) => release === old));
    // The other callers use the old release for some steps, so their current rounds must end too.
    await this.untilAllHaveWorked();
  }

  async stop(callers = this.callers): Promise<void> {
    for (const caller of callers) caller.isStopping = true;
    await Promise.all(callers.map(({ ended }) => ended));
  }

  /** Reads every key, so that the history shows what the last changes did. */
  async readAll(): Promise<void> {
    for (const release of this.releases)
      for (const call of [...READ_ALL, { kind: 'get', key: NOTES } as const]) await this.call(release, call);
  }

  async call(release: Release, call: Call): Promise<void> {
    this.count(
      `${release.version} sdk ${call.kind}`,
      call,
      await this.history.run(this.store(release), call),
    );
  }

  private store(release: Release): Store {
    return this.stores.get(release) as Store;
  }

  private repeat(release: Release, round: () => Step[], dice: Dice): void {
    const caller: Caller = { release, rounds: 0, isStopping: false };
    const work = async (): Promise<void> => {
      for (; !caller.isStopping; caller.rounds++) {
        for (const step of round()) {
          await step().catch((error) => this.failures.push(String(error)));
          await sleep(dice.below(MAX_PAUSE_MS));
        }
      }
    };
    this.callers.push(Object.assign(caller, { ended: work() }));
  }

  private sdkRound(release: Release, dice: Dice): Step[] {
    const calls: Call[] = KINDS.map((kind) => callOf(kind, this.serial++ % MARKS, dice));
    calls.push({ kind: 'stat', key: NOTES });
    const [source, key] = dice.shuffle([...FILES]);
    calls.push({ kind: 'rename', source, key });
    const store = this.store(release);
    return [
      ...calls.map((call) => () => this.call(release, call)),
      () => this.sumUp(release),
      () =>
        this.record(`${release.version} sdk getStream`, READ_BITS, async () => {
          const { stream, version } = await store.getStream(READ_BITS.key);
          return { version, data: await buffer(stream) };
        }),
      async () => {
        expect(await keysOf(store)).toEqual(expect.arrayContaining([READ_BITS.key, NOTES, 'sum']));
        this.succeed(`${release.version} sdk list`);
      },
    ];
  }

  /** Creates, adds to, closes and reads a vector, alternating between the releases. */
  private async sumUp(first: Release): Promise<void> {
    const key = `vector-${this.serial++}`;
    const second = this.releases.find((release) => release !== first) ?? first;
    await this.call(first, { kind: 'createVector', key, length: 2, limit: 9 });
    await this.call(second, { kind: 'add', key, values: [4, -7] });
    await this.call(first, { kind: 'closeVector', key });
    await this.call(second, { kind: 'getVector', key });
  }

  private async record(name: string, call: Call, perform: () => Promise<Answer>): Promise<void> {
    const finish = this.history.begin(call);
    const result: Result = await perform().then(
      (answer) => ({ answer }),
      (error) => ({ error }),
    );
    finish(result);
    this.count(name, call, result);
  }

  /** Counts a call. `NOT_FOUND` and the like are not failures, but answers that the history check must justify. */
  private count(name: string, call: Call, result: Result): void {
    if (!result.error) this.succeed(name);
    else if (!isVerdict(result.error)) this.failures.push(`${name}: ${describe({ call, result })}`);
  }

  private succeed(name: string): void {
    this.successes.set(name, (this.successes.get(name) ?? 0) + 1);
  }
}
