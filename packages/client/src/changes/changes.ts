// A change looks up its record, delivers an increment, and commits it. The commit alone decides: any error but
// `OUTCOME_UNKNOWN` means that nothing changed, and the change's id makes it take effect at most once.

import { sleep } from '@rdcds/platform';
import {
  type ChangeCommand,
  type ChangeExtras,
  checkConditions,
  FIRST_FORMAT,
  formatOf,
  formatOfKey,
  type Moved,
  messageOf,
  type ObjectRecord,
  type Operation,
  type OperationKind,
  type Outcome,
  quote,
  RdcdsError,
  type Receipt,
  type Rejection,
  SINCE_FORMAT,
  type Slot,
  tracksChanges,
  withoutUndefined,
} from '@rdcds/protocol';
import { Elsewhere } from '../cluster/faults.js';
import type { Coder } from '../coder.js';
import { KeyQueues } from '../concurrency.js';
import type { ChangeOptions } from '../options.js';
import { VersionGone } from '../reads/share-source.js';
import type { Change } from '../results.js';
import { Task } from '../task.js';
import { Attempt, AttemptExpired, type AttemptParts, Delivery } from './delivery.js';
import { SecrecyPolicy } from './secrecy.js';
import type { Source } from './source.js';

const CONTENTION_LIMIT_MS = 30_000;
const MAX_BACKOFF_MS = 500;
const MAX_EXPIRIES = 3;

const EXPIRED: Rejection = {
  code: 'EXPIRED',
  message:
    'The upload expired, because this client was suspended or cut off, or its data stood still for too long. ' +
    'Nothing was written: send it again.',
};

/** The SDK's names for kinds of change, where they differ. */
const METHODS = new Map([
  ['create', 'createVector'],
  ['close', 'closeVector'],
  ['label', 'setAttributes'],
  ['begin', 'createUpload'],
  ['part', 'putPart'],
  ['complete', 'completeUpload'],
]);

/** What sets one kind of change apart from the others. */
export interface Recipe {
  kind: OperationKind;
  /** For one of the system's objects. */
  slot?: Slot | undefined;
  source?: Source;
  /** The bytes that it may touch, if it must know where they lie. */
  range?: [start: number, end: number];
  sealer?: Sealer | undefined;
  /** The format that its shares may need. */
  format?: number | undefined;
  /** For a mover's copy, and the least secrecy that it may have. */
  moved?: Moved;
  minSecrecy?: number;
  /** Uploads the increment for the object as `record` has it, and says what to commit. */
  perform(delivery: Delivery, record: ObjectRecord | undefined, task: Task): Promise<Operation>;
}

/** Gets a key that is hidden as well as the change can be. That is done first, so as not to upload in vain. */
export type Sealer = (
  policy: SecrecyPolicy,
  task: Task,
) => Promise<{
  secrecy: number;
  /** The attributes to commit. It is called once all bytes are sent. */
  seal(record: ObjectRecord | undefined): Promise<string>;
}>;

interface ChangeParts extends AttemptParts {
  coder: Coder;
  /** For a change that names no secrecy. */
  minSecrecy: number;
}

/** Makes the changes of one client. */
export class Changes {
  private readonly queues = new KeyQueues();

  constructor(private readonly parts: ChangeParts) {}

  make(key: string, options: ChangeOptions, recipe: Recipe): Promise<Change> {
    return new RunningChange(this.parts, key, options, recipe).run(this.queues);
  }
}

/** One change, from its first attempt to its outcome. */
class RunningChange {
  private readonly task: Task;
  private readonly policy: SecrecyPolicy;
  private attempt: Attempt | undefined;
  /** A commit has been sent, and not answered. */
  private isCommitting = false;
  /** The id had a receipt while no commit of this call could have earned it. */
  private repeated = false;

  constructor(
    private readonly parts: ChangeParts,
    private readonly key: string,
    private readonly options: ChangeOptions,
    private readonly recipe: Recipe,
  ) {
    this.task = new Task(options.id ?? parts.ids.next(), options);
    this.policy = new SecrecyPolicy(parts.cluster, recipe.minSecrecy ?? parts.minSecrecy, options.secrecy);
  }

  async run(queues: KeyQueues): Promise<Change> {
    const { parts, key, task } = this;
    const { kind, source } = this.recipe;
    try {
      const receipt = await task.complete(async () => {
        if (kind !== 'put') await source?.hold();
        if (this.options.id === undefined) source?.checkUnspent();
        // These commit only on what they found, so run side by side they would defeat each other.
        const isConditional = kind === 'write' || kind === 'append';
        return isConditional ? queues.run(key, () => this.persist()) : this.persist();
      });
      if (this.options.id === undefined) parts.catalog.forget(key, task.id);
      const secrecy = Math.min(receipt.secrecy, this.policy.lowestSent);
      const { version, size } = receipt;
      return { key, version, size, secrecy, repeated: this.repeated, cost: task.cost };
    } catch (error) {
      if (this.isCommitting) throw outcomeUnknown(task.id, error);
      this.attempt?.abandon();
      throw error;
    } finally {
      this.attempt?.end();
    }
  }

  /** Tries again, with backoff, if the object changed under an attempt or the attempt expired. */
  private async persist(): Promise<Receipt> {
    const { runtime } = this.parts.cluster;
    const { source, kind } = this.recipe;
    let deadlineMs: number | undefined;
    let expiries = 0;
    for (let backoffMs = 8; ; backoffMs = Math.min(2 * backoffMs, MAX_BACKOFF_MS)) {
      const { receipt, rejection } = await this.tryOnce();
      if (receipt?.kind === kind) return receipt;
      if (receipt || !rejection) {
        throw new RdcdsError(
          'INVALID_ARGUMENT',
          `The id ${quote(this.task.id)} was used for ${describeKind(receipt?.kind)} of this key.`,
        );
      }
      if (rejection.code === 'EXPIRED') deadlineMs = undefined;
      deadlineMs ??= runtime.now() + CONTENTION_LIMIT_MS;
      const mayRetry =
        rejection.code === 'EXPIRED'
          ? ++expiries < MAX_EXPIRIES
          : rejection.code === 'STALE' && runtime.now() <= deadlineMs;
      if (!mayRetry || (source && !source.whole)) throw errorOf(rejection);
      await sleep(runtime, backoffMs * runtime.random());
      this.task.restart();
    }
  }

  private async tryOnce(): Promise<Outcome> {
    const { key, task, options, recipe } = this;
    const { cluster, catalog, coder } = this.parts;
    const ifVersion = options.ifVersion ?? null;
    let record: ObjectRecord | undefined;
    const { slot, range, moved, source } = recipe;
    const { ifStamp } = options;
    await cluster.probeStale();
    // Where keys move, a long upload first makes sure of its group, and a short stream is kept to be sent again.
    const mayMove = cluster.vitals.group !== undefined && !moved;
    const isLong = (source?.whole?.length ?? Number.POSITIVE_INFINITY) > coder.layout.segmentBytes;
    const isBlind =
      recipe.kind === 'put' && (options.id ?? ifVersion ?? ifStamp) === undefined && !(mayMove && isLong);
    if (!moved && (!isBlind || formatOfKey(key) > FIRST_FORMAT)) {
      const found = await catalog.lookUp(key, { slot, range, id: options.id, check: task.check });
      task.blame(found.wrong);
      this.repeated = found.receipt !== undefined;
      if (found.receipt) return { receipt: found.receipt };
      record = found.record;
      const rejection = checkConditions({ key, slot, ifVersion, ifStamp }, record, recipe.kind);
      if (rejection) return { rejection };
    }
    if (mayMove) await source?.hold();

    source?.checkUnspent();
    if (!catalog.hasFormat(recipe.format ?? FIRST_FORMAT)) await catalog.checkUpgraded(task.check);
    const sealing = recipe.sealer && (await recipe.sealer(this.policy, task));
    task.check();
    const attempt = new Attempt(this.parts, task, key);
    this.attempt = attempt;
    const delivery = new Delivery(cluster, coder, task, attempt, this.policy);
    let operation: Operation;
    try {
      operation = await recipe.perform(delivery, record, task);
    } catch (error) {
      source?.checkUnchanged();
      if (!(error instanceof VersionGone || error instanceof AttemptExpired)) throw error;
      attempt.abandon();
      if (error instanceof AttemptExpired) return { rejection: EXPIRED };
      return { rejection: { code: 'STALE', message: `${quote(key)} changed meanwhile.` } };
    }
    const sealed = sealing && (await sealing.seal(record));
    source?.checkUnchanged();
    const { runs } = delivery;
    const secrecy = Math.min(delivery.secrecy, sealing?.secrecy ?? delivery.secrecy);
    const { epoch } = cluster.vitals;
    const generated = options.id === undefined;
    const outcome = await this.commit({
      type: 'change',
      key,
      id: task.id,
      generated,
      attempt: attempt.id,
      epoch,
      ifVersion,
      operation,
      secrecy,
      runs,
      ...withoutUndefined({
        slot,
        ifStamp,
        sealed,
        moved,
        ...this.describeCoding(delivery, 'created' in operation ? record : undefined),
      }),
    });
    attempt.end();
    this.attempt = undefined;
    return outcome;
  }

  /** `changed` is the record, if the increment was placed among its bytes. */
  private describeCoding(
    { depth, isCompact, touched }: Delivery,
    changed: ObjectRecord | undefined,
  ): ChangeExtras {
    const { cluster, catalog } = this.parts;
    const isShallow =
      depth !== undefined && depth < cluster.shape.slack && catalog.hasFormat(SINCE_FORMAT.depths);
    return {
      depth: isShallow ? depth : undefined,
      compact: isCompact || undefined,
      partsEnd: changed?.parts?.end,
      touched: changed && tracksChanges(changed) ? touched : undefined,
    };
  }

  private async commit(command: ChangeCommand): Promise<Outcome> {
    const { check } = this.task;
    const { catalog } = this.parts;
    // A node's refusal would not close the attempt, so a stray copy of the commit could succeed after an upgrade.
    if (!catalog.hasFormat(formatOf(command))) await catalog.checkUpgraded(check);
    check();
    this.isCommitting = true;
    let inDoubt = false;
    const onDoubt = (): void => {
      inDoubt = true;
    };
    try {
      const outcome = await catalog.submit(command, {
        check,
        onDoubt,
        weightBytes: weightOf(command),
      });
      this.isCommitting = false;
      return outcome;
    } catch (error) {
      this.isCommitting = inDoubt;
      throw error;
    }
  }
}

/** Enough that a full batch stays within the limits of a control message, on bytes and on values. */
function weightOf({ key, runs, sealed = '', operation, touched = [] }: ChangeCommand): number {
  const parts = operation.kind === 'complete' ? operation.parts.length : 0;
  return 96 * (runs.length + parts + touched.length) + sealed.length + 3 * key.length;
}

function errorOf({ code, message }: Rejection): RdcdsError {
  if (code === 'MOVED' || code === 'FENCED') return new Elsewhere(message);
  if (code === 'STALE') return new RdcdsError('CONFLICT', `${message} Nothing was written: try again.`);
  return code === 'EXPIRED' ? new RdcdsError('UNAVAILABLE', EXPIRED.message) : new RdcdsError(code, message);
}

function describeKind(kind = 'change'): string {
  const name = METHODS.get(kind) ?? kind;
  return `${/^[au]/.test(name) ? 'an' : 'a'} ${name}`;
}

export function outcomeUnknown(id: string, cause: unknown): RdcdsError {
  const message =
    `The change was sent, and may or may not have taken effect. ${messageOf(cause).replace(/\.?$/, '.')} ` +
    `Repeat it with the id ${quote(id)}, and it takes effect exactly once.`;
  return new RdcdsError('OUTCOME_UNKNOWN', message, { cause, id });
}
