// The SDKs and commands of several releases at work on the same few keys. No call is ever repeated, so a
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
import { CURRENT, type Release } from './releases.js';

const MAX_PAUSE_MS = 60;
const MARKS = 4096;
/** Never absent, so that every command on it has to exit with 0. */
const NOTES = 'notes';

type Step = () => Promise<unknown>;

export class Traffic {
  readonly history = new History();
  readonly failures: string[] = [];
  /** Calls that did their work, by `VERSION sdk KIND` or `VERSION command KIND`. */
  readonly successes = new Map<string, number>();
  /** Today's SDK renames from now on. */
  renames = false;
  private readonly stores = new Map<Release, Store>();
  private readonly rounds: number[] = [];
  private readonly loops: Promise<void>[] = [];
  private serial = 0;
  private isStopping = false;

  constructor(
    private readonly mixed: MixedCluster,
    private readonly releases: Release[],
  ) {}

  async start(): Promise<void> {
    for (const release of this.releases) this.stores.set(release, await this.mixed.connect(release));
    for (const call of [...SET_UP, { kind: 'put', key: NOTES, data: randomBytes(100) } as const])
      await this.call(this.releases[0], call);
    for (const release of this.releases) {
      for (const caller of [1, 2]) {
        const dice = new Dice(`${release.version}/${caller}`);
        this.repeat(() => dice.shuffle(this.sdkRound(release, dice)), dice);
      }
      let turn = 0;
      this.repeat(() => [() => this.command(release, turn++)], new Dice(release.version));
    }
  }

  /** Resolves once every caller has begun and ended another round. */
  async untilAllHaveWorked(): Promise<void> {
    const goals = this.rounds.map((rounds) => rounds + 2);
    await eventually(
      () => expect(this.rounds.filter((rounds, caller) => rounds < goals[caller])).toEqual([]),
      120_000,
    );
  }

  async stop(): Promise<void> {
    this.isStopping = true;
    await Promise.all(this.loops);
  }

  /** Shows the history what the last changes did. */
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

  private repeat(round: () => Step[], dice: Dice): void {
    const caller = this.rounds.push(0) - 1;
    const work = async (): Promise<void> => {
      for (; !this.isStopping; this.rounds[caller]++) {
        for (const step of round()) {
          await step().catch((error) => this.failures.push(String(error)));
          await sleep(dice.below(MAX_PAUSE_MS));
        }
      }
    };
    this.loops.push(work());
  }

  private sdkRound(release: Release, dice: Dice): Step[] {
    const calls: Call[] = KINDS.map((kind) => callOf(kind, this.serial++ % MARKS, dice));
    calls.push({ kind: 'stat', key: NOTES });
    if (this.renames && release === CURRENT) {
      const [source, key] = dice.shuffle([...FILES]);
      calls.push({ kind: 'rename', source, key });
    }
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

  /** A vector's whole life, with each step by another release than the last. */
  private async sumUp(first: Release): Promise<void> {
    const key = `vector-${this.serial++}`;
    const second = this.releases.find((release) => release !== first) as Release;
    await this.call(first, { kind: 'createVector', key, length: 2, limit: 9 });
    await this.call(second, { kind: 'add', key, values: [4, -7] });
    await this.call(first, { kind: 'closeVector', key });
    await this.call(second, { kind: 'getVector', key });
  }

  private command(release: Release, turn: number): Promise<void> {
    const kind = (['append', 'get', 'put', 'stat'] as const)[turn % 4];
    const [name, data] = [`${release.version} command ${kind}`, randomBytes(3000)];
    const args = [kind, NOTES, '--config', this.mixed.cluster.clientConfig];
    const json = async (input?: Buffer): Promise<Answer> =>
      JSON.parse(String(await release.ok([...args, '--json'], input)));
    if (kind === 'get')
      return this.record(name, { kind, key: NOTES }, async () => ({ data: await release.ok(args) }));
    if (kind === 'stat') return this.record(name, { kind, key: NOTES }, json);
    return this.record(name, { kind, key: NOTES, data }, () => json(data));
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

  /** `NOT_FOUND` and its like are answers about the object, which the history has to justify. */
  private count(name: string, call: Call, result: Result): void {
    if (!result.error) this.succeed(name);
    else if (!isVerdict(result.error)) this.failures.push(`${name}: ${describe({ call, result })}`);
  }

  private succeed(name: string): void {
    this.successes.set(name, (this.successes.get(name) ?? 0) + 1);
  }
}
