import {
  type ChangeCommand,
  checkConditions,
  messageOf,
  type ObjectRecord,
  type Operation,
  type OperationKind,
  type Outcome,
  quote,
  RdcdsError,
  type Receipt,
  type Rejection,
  sleep,
} from '@rdcds/protocol';
import { askCatalog } from '../cluster/quorum.js';
import type { ChangeOptions } from '../options.js';
import { VersionGone } from '../reads/object-reader.js';
import type { Change } from '../results.js';
import type { Session } from '../session.js';
import { Task } from '../task.js';
import { Attempt } from './attempt.js';
import { SecrecyPolicy } from './secrecy.js';
import type { Source } from './source.js';
import { Upload, UploadExpired } from './upload.js';

const CONTENTION_LIMIT_MS = 30_000;
const MAX_BACKOFF_MS = 500;
const MAX_EXPIRIES = 3;

const EXPIRED: Rejection = {
  code: 'EXPIRED',
  message:
    'The upload expired, because this client was suspended or cut off, or its data stood still for too long. ' +
    'Nothing was written: send it again.',
};

/** What sets one kind of change apart from the others. */
export interface Recipe {
  kind: OperationKind;
  source?: Source;
  /** Stages the increment for the object as `record` has it, and says what to commit. */
  stage(upload: Upload, record: ObjectRecord | undefined, task: Task): Promise<Operation>;
}

/** One change, from its first attempt to its outcome. */
export class Changing {
  private readonly task: Task;
  private readonly policy: SecrecyPolicy;
  private attempt: Attempt | undefined;
  /** A commit has been sent, and not answered. */
  private isCommitting = false;
  /** The id had a receipt while no commit of this call could have earned it. */
  private repeated = false;

  constructor(
    private readonly session: Session,
    private readonly key: string,
    private readonly options: ChangeOptions,
    private readonly recipe: Recipe,
  ) {
    this.task = new Task(options.id ?? session.newId(), options);
    this.policy = new SecrecyPolicy(session, options.secrecy);
  }

  async run(): Promise<Change> {
    const { session, key, task } = this;
    const { kind, source } = this.recipe;
    try {
      const receipt = await task.complete(async () => {
        if (kind !== 'put') await source?.hold();
        if (this.options.id === undefined) source?.checkUnspent();
        const isConditional = kind === 'write' || kind === 'append';
        return isConditional ? session.inTurn(key, () => this.persist()) : this.persist();
      });
      if (this.options.id === undefined) session.forget(key, task.id);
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

  /** Codes again, with backoff, for as long as the object changes under the attempts. */
  private async persist(): Promise<Receipt> {
    const { runtime } = this.session;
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
    const { session, key, task, options, recipe } = this;
    const ifVersion = options.ifVersion ?? null;
    await session.cluster.refresh();
    let record: ObjectRecord | undefined;
    if (recipe.kind !== 'put' || options.id !== undefined || ifVersion !== null) {
      const { id } = options;
      const found = await (id ? askCatalog(session, 'lookup', { key, id }, task) : session.lookups.ask(key));
      this.repeated = found.receipt !== null;
      if (found.receipt) return { receipt: found.receipt };
      record = found.record ?? undefined;
      const rejection = checkConditions(key, record, recipe.kind, ifVersion);
      if (rejection) return { rejection };
    }

    task.check();
    recipe.source?.checkUnspent();
    const attempt = new Attempt(session, task, key);
    this.attempt = attempt;
    const upload = new Upload(session, task, attempt, this.policy);
    let operation: Operation;
    try {
      operation = await recipe.stage(upload, record, task);
    } catch (error) {
      recipe.source?.checkUnchanged();
      if (!(error instanceof VersionGone || error instanceof UploadExpired)) throw error;
      attempt.abandon();
      if (error instanceof UploadExpired) return { rejection: EXPIRED };
      return { rejection: { code: 'STALE', message: `${quote(key)} changed meanwhile.` } };
    }
    recipe.source?.checkUnchanged();
    const { runs, secrecy } = upload;
    const { epoch } = session.cluster.vitals;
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
    });
    attempt.end();
    this.attempt = undefined;
    return outcome;
  }

  private async commit(command: ChangeCommand): Promise<Outcome> {
    const { check } = this.task;
    check();
    this.isCommitting = true;
    let inDoubt = false;
    const onDoubt = (): void => {
      inDoubt = true;
    };
    try {
      const outcome = await askCatalog(this.session, 'submit', command, {
        check,
        onDoubt,
        weightBytes: 96 * command.runs.length,
      });
      this.isCommitting = false;
      return outcome;
    } catch (error) {
      this.isCommitting = inDoubt;
      throw error;
    }
  }
}

function errorOf({ code, message }: Rejection): RdcdsError {
  if (code === 'STALE') return new RdcdsError('CONFLICT', `${message} Nothing was written: try again.`);
  return code === 'EXPIRED' ? new RdcdsError('UNAVAILABLE', EXPIRED.message) : new RdcdsError(code, message);
}

function describeKind(kind = 'change'): string {
  const name = kind === 'create' || kind === 'close' ? `${kind}Vector` : kind;
  return `${/^[au]/.test(name) ? 'an' : 'a'} ${name}`;
}

export function outcomeUnknown(id: string, cause: unknown): RdcdsError {
  const message =
    `The change was sent, and may or may not have taken effect. ${messageOf(cause).replace(/\.?$/, '.')} ` +
    `Repeat it with the id ${quote(id)}, and it takes effect exactly once.`;
  return new RdcdsError('OUTCOME_UNKNOWN', message, { cause, id });
}
