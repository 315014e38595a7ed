import { crc32 } from 'node:zlib';
import { createScenario, type Scenario } from '../scenario.js';
import { Random } from './random.js';
import { Scheduler } from './scheduler.js';

const POLL_MS = 25;
const PATIENCE_MS = 20_000;

/** The eight promises of the design, and what else must hold. */
export type Property =
  | 'linearizable'
  | 'durable'
  | 'available'
  | 'dropouts get nothing'
  | 'optimal on the wire'
  | 'secret'
  | 'never wrong'
  | 'within quota'
  | 'upgradable'
  | 'history is kept'
  | 'no internal error'
  | 'progress';

export interface Violation {
  property: Property;
  message: string;
  timeMs: number;
}

export type Counts = Record<'faults' | 'operations' | 'events', Record<string, number>>;

/** What all parts of one run share: chance, time, and the record of what happened. */
export class World {
  readonly random: Random;
  readonly scenario: Scenario;
  readonly scheduler = new Scheduler();
  readonly counts: Counts = { faults: {}, operations: {}, events: {} };
  /** Undefined unless somebody reads it, so that `trace?.(…)` builds no text. */
  readonly trace: ((line: string) => void) | undefined;
  violation: Violation | undefined;
  /** Of every byte between clients and nodes. */
  digest = 0;
  private names = 0;

  constructor(seed: number, print?: (line: string) => void) {
    this.random = new Random(seed);
    this.scenario = createScenario(this.random);
    this.trace = print && ((line) => print(`${this.scheduler.nowMs.toFixed(2).padStart(9)} ${line}`));
  }

  count(group: keyof Counts, name: string): void {
    this.counts[group][name] = (this.counts[group][name] ?? 0) + 1;
  }

  /** Ends the run. It does not throw, since the product might catch that. */
  fail(property: Property, message: string): void {
    this.violation ??= { property, message, timeMs: this.scheduler.nowMs };
    this.scheduler.stop();
  }

  /** Waits for `problem` to go away, and ends the run if it does not. */
  async until(property: Property, problem: () => string | false | undefined, extraMs = 0): Promise<void> {
    const deadlineMs = this.scheduler.nowMs + PATIENCE_MS + extraMs;
    for (let found = problem(); found; found = problem()) {
      if (this.scheduler.nowMs > deadlineMs) this.fail(property, found);
      await this.scheduler.sleep(POLL_MS);
    }
  }

  absorb(bytes: Uint8Array): void {
    this.digest = crc32(bytes, this.digest);
  }

  newName(): string {
    return `n${this.names++}`;
  }
}
