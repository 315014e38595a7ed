import { setTimeout as sleep } from 'node:timers/promises';
import { type Call, History, type Result } from '../linearizability/index.js';
import { isVerdict } from '../linearizability/model.js';
import type { Caller } from './callers.js';
import { callOf } from './calls.js';
import { Dice } from './dice.js';

const MAX_PAUSE_MS = 100;

export interface Ended {
  client: number;
  /** Calls are numbered as they begin. A repeat has a number of its own, but keeps its mark. */
  number: number;
  mark: number;
  call: Call;
  result: Result;
}

/** `NOT_FOUND` and its like are answers about the object, and the history has to justify them. */
export const hasFailed = ({ result }: Ended): boolean => Boolean(result.error && !isVerdict(result.error));

/** Clients that make every kind of call on the same few keys, until they are stopped. */
export class Workload {
  readonly history = new History();
  readonly ended: Ended[] = [];
  private begun = 0;
  private marks = 0;
  private isStopping = false;
  private isAborted = false;
  private loops: Promise<void>[] = [];

  constructor(readonly callers: readonly Caller[]) {}

  start(seed: string): void {
    this.loops = this.callers.map((_, client) => this.work(client, new Dice(`${seed}/${client}`)));
  }

  /** Gives a view of the calls that begin from now on, in the order in which they end. */
  watch(): () => Ended[] {
    const first = this.begun;
    return () => this.ended.filter(({ number }) => number >= first);
  }

  /** Resolves once no change is left in doubt. */
  async stop(): Promise<void> {
    this.isStopping = true;
    await Promise.all(this.loops);
  }

  async abort(): Promise<void> {
    this.isAborted = true;
    await Promise.all([this.stop(), ...this.callers.map((caller) => caller.close())]);
  }

  private async work(client: number, dice: Dice): Promise<void> {
    for (;;) {
      for (const kind of dice.shuffle(this.callers[client].kinds)) {
        if (this.isStopping) return;
        const mark = this.marks++;
        await this.settle(client, mark, callOf(kind, mark, dice));
        await sleep(dice.below(MAX_PAUSE_MS));
      }
    }
  }

  /** Repeats a change whose outcome is unknown under its id, as the error tells a user to. */
  private async settle(client: number, mark: number, call: Call): Promise<void> {
    const number = this.begun++;
    const result = await this.history.record(call, () => this.callers[client].perform(call));
    const ended = { client, number, mark, call, result };
    this.ended.push(ended);
    const id = call.id ?? (result.error?.code === 'OUTCOME_UNKNOWN' ? result.error.id : undefined);
    if (id === undefined || !hasFailed(ended) || this.isAborted) return;
    await sleep(MAX_PAUSE_MS);
    await this.settle(client, mark, { ...call, id });
  }
}
