// A change looks up its record, stages an increment on the nodes, and commits it to the catalog. The commit alone decides:
// any error but `OUTCOME_UNKNOWN` means that nothing changed, and the change's id makes it take effect at most once.
import {
  type ChangeCommand,
  CONTRIBUTOR_ID,
  checkConditions,
  formatOf,
  messageOf,
  type ObjectRecord,
  type Outcome,
  quote,
  RdcdsError,
  type Receipt,
  type ReceiptHistory,
  type Rejection,
  SINCE_FORMAT,
  showVersionId,
} from '@rdcds/protocol';
import type { ChangeOptions } from '../api/options.js';
import type { Change } from '../api/results.js';
import { retry, Setback } from '../calls/retry.js';
import { Task } from '../calls/task.js';
import type { Found } from '../catalog/catalog.js';
import { WrongGroup } from '../connecting/faults.js';
import { recordLevel } from '../connecting/levels.js';
import type { ShareContext } from '../shares/context.js';
import { Attempt, attemptExpired } from './attempt.js';
import { SpentStream } from './chunk-readers.js';
import { commandOf, weightOf } from './command.js';
import { Digest, type DigestKeys } from './digest.js';
import type { Recipe } from './recipes.js';
import { SecrecyPolicy } from './secrecy.js';
import { Stager } from './stager.js';

/** The SDK's names for kinds of change, where they differ. */
const METHODS = new Map([
  ['create', 'createVector'],
  ['close', 'closeVector'],
  ['label', 'setAttributes'],
  ['begin', 'createUpload'],
  ['part', 'putPart'],
  ['complete', 'completeUpload'],
  ['restore', 'restoreVersion'],
  ['lock', 'setLock'],
]);

export interface ChangeContext extends ShareContext {
  /** The least secrecy of a change that names none. */
  minSecrecy: number;
  digestKeys: DigestKeys;
}

/**
 * Seals a change's attributes, in two steps. The first finds a key that is as secret as the change will be. It comes
 * before any share is sent, so that a failure wastes no upload.
 */
export type Sealer = (policy: SecrecyPolicy, task: Task) => Promise<Sealing>;

interface Sealing {
  /** The secrecy of the sealing key. */
  secrecy: number;
  /** Called once all bytes are sent, since a hash of them may be among the attributes. */
  seal(record: ObjectRecord | undefined): Promise<string>;
}

/** Makes a change in one given group, for the store's own work. A user's change goes to whichever group owns its key. */
export function makeChange(
  context: ChangeContext,
  key: string,
  options: ChangeOptions,
  recipe: Recipe,
  sealer?: Sealer,
): Promise<Change> {
  const task = new Task(context.cluster.runtime, options.id ?? context.ids.next(), options);
  const change = new PendingChange(task, key, options, recipe);
  return change.run(() =>
    retry(
      task,
      () => change.tryAt(context, sealer),
      () => !recipe.input?.isUsedUp,
    ),
  );
}

/** One change, from its first try to its outcome. */
export class PendingChange {
  /** Set once the change has succeeded, if it was under versioning. */
  history: ReceiptHistory | undefined;
  private attempt: Attempt | undefined;
  /** A commit has been sent, and not answered. */
  private isCommitting = false;
  /** The group that holds the change's receipt. */
  private committedAt: ChangeContext | undefined;
  /** An earlier call with the same id had already made the change. */
  private isRepeat = false;
  /** It adds to a vector that names its contributors, so its credential identifies it, whatever id the caller gave. */
  private isNamedContribution = false;

  constructor(
    private readonly task: Task,
    private readonly key: string,
    private readonly options: ChangeOptions,
    private readonly recipe: Recipe,
  ) {}

  /** `tries` must call `tryAt` until that succeeds. */
  async run(tries: () => Promise<Receipt>): Promise<Change> {
    const { key, task } = this;
    const { kind, input } = this.recipe;
    try {
      const { version, size, secrecy, history } = await task.complete(async () => {
        // Any change but a put can lose a race and start over, so a short stream is first read into memory.
        if (kind !== 'put') await input?.hold();
        if (this.options.id === undefined) input?.checkUnspent();
        return tries();
      });
      this.history = history;
      // Not before the caller is sure to learn of the success: one that aborted is handed the id, to repeat the change with.
      if (this.hasGeneratedId) this.committedAt?.catalog.forget(key, task.id);
      return {
        key,
        version,
        size,
        secrecy: Math.min(secrecy, task.lowestSecrecySent),
        repeated: this.isRepeat,
        cost: task.cost,
        ...(history && { versionId: showVersionId(history.id) }),
      };
    } catch (error) {
      // An abort arrives here at once, while the try is still running.
      if (this.isCommitting) throw outcomeUnknown(task.id, error);
      this.attempt?.abandon();
      throw error;
    }
  }

  async tryAt(context: ChangeContext, sealer?: Sealer): Promise<Receipt> {
    const { task, options, recipe } = this;
    const policy = new SecrecyPolicy(
      context.cluster,
      recipe.minSecrecy ?? context.minSecrecy,
      options.secrecy,
    );
    await context.cluster.probeStale();
    if (recipe.format) await context.catalog.requireFormat(recipe.format, task.check);
    const found = this.needsRecord(context) ? await this.lookUp(context) : undefined;
    const receipt = found?.receipt
      ? await this.confirmRepeat(context, found.receipt)
      : await this.stageAndCommit(context, policy, found?.record, sealer);
    if (receipt.kind !== recipe.kind)
      throw new RdcdsError(
        'INVALID_ARGUMENT',
        `The id ${quote(task.id)} was used for ${describeKind(receipt.kind)} of this key.`,
      );
    this.committedAt = context;
    return receipt;
  }

  /** The id under which the catalog keeps the change's receipt. */
  private get id(): string {
    return this.isNamedContribution ? CONTRIBUTOR_ID : this.task.id;
  }

  private get hasGeneratedId(): boolean {
    return this.options.id === undefined && !this.isNamedContribution;
  }

  /** A put without a condition or an id saves the look-up, since it replaces whatever is there. */
  private needsRecord({ cluster, coder }: ChangeContext): boolean {
    const { kind, input, moved } = this.recipe;
    const { id, ifVersion, ifStamp } = this.options;
    if (moved) return false;
    if (kind !== 'put' || (id ?? ifVersion ?? ifStamp) !== undefined) return true;
    // In a store of groups, the look-up shows whether this group still owns the key, before a long upload goes to it.
    return (
      cluster.view.isGroup && (input?.whole?.length ?? Number.POSITIVE_INFINITY) > coder.layout.segmentBytes
    );
  }

  /** Throws what the commit would be refused for, so that no share is sent in vain. */
  private async lookUp(context: ChangeContext): Promise<Found> {
    const { key, task } = this;
    const { kind, slot, range, ifType, versionId } = this.recipe;
    const { ifVersion = null, ifStamp } = this.options;
    const id = this.hasGeneratedId ? undefined : this.id;
    // A write reads by this record.
    const verify = kind === 'write' ? recordLevel(context.cluster.shape, context.catalog.verify) : undefined;
    const found = await context.catalog.lookUp(key, {
      slot,
      versionId,
      range,
      id,
      verify,
      check: task.check,
    });
    task.blame(found.wrong);
    if (kind === 'add' && found.record?.named && !this.isNamedContribution) {
      this.isNamedContribution = true;
      return this.lookUp(context);
    }
    this.isRepeat = found.receipt !== undefined;
    const rejection =
      found.rejection ??
      (found.receipt
        ? undefined
        : checkConditions({ key, slot, ifVersion, ifStamp, ifType, versionId }, found.record, kind));
    if (rejection) throw errorOf(rejection);
    return found;
  }

  /** Has the catalog compare this call's data with that of the change which first had its id. */
  private async confirmRepeat(context: ChangeContext, receipt: Receipt): Promise<Receipt> {
    const { key, task, recipe } = this;
    const { catalog } = context;
    if (receipt.kind !== recipe.kind || !catalog.hasFormat(SINCE_FORMAT.receiptOwners)) return receipt;
    let digest: string;
    try {
      digest = await this.startDigest(context)();
    } catch (error) {
      // The caller has passed the stream that the first call used up. It holds no other data that could be lost.
      if (error instanceof SpentStream) return receipt;
      throw error;
    }
    const { rejection } = await catalog.lookUp(key, {
      slot: recipe.slot,
      id: this.id,
      digest,
      check: task.check,
    });
    if (rejection) throw errorOf(rejection);
    return receipt;
  }

  private async stageAndCommit(
    context: ChangeContext,
    policy: SecrecyPolicy,
    record: ObjectRecord | undefined,
    sealer: Sealer | undefined,
  ): Promise<Receipt> {
    const { key, task, recipe } = this;
    const { cluster } = context;
    const { input } = recipe;
    // If the key moves to another group meanwhile, even a put must start over.
    if (cluster.view.isGroup && !recipe.moved) await input?.hold();
    input?.checkUnspent();
    if (recipe.lock) await context.catalog.requireFormat(SINCE_FORMAT.history, task.check);
    const sealing = sealer && (await sealer(policy, task));
    // An attempt's id holds the current epoch, which may have moved on while the input or the key was awaited.
    await cluster.probeStale();
    task.check();
    const finishDigest = this.startDigest(context);
    const isUpkeep = recipe.moved !== undefined || recipe.kind === 'refresh';
    const attempt = new Attempt(
      context,
      task,
      key,
      isUpkeep,
      recipe.kind === 'add' ? record?.created : undefined,
    );
    this.attempt = attempt;
    const stager = new Stager(context, task, attempt, policy);
    let command: ChangeCommand;
    try {
      const operation = await recipe.stage({ context, task, stager, record });
      const sealed = sealing && (await sealing.seal(record));
      const digest = await finishDigest();
      await cluster.probeStale();
      input?.checkUnchanged();
      const secrecy = Math.min(stager.secrecy, sealing?.secrecy ?? stager.secrecy);
      const request = { key, id: this.id, generated: this.hasGeneratedId, options: this.options, recipe };
      command = commandOf(context, request, {
        stager,
        record,
        attempt: attempt.id,
        operation,
        secrecy,
        sealed,
        digest,
      });
    } catch (error) {
      attempt.abandon();
      // If the caller has changed its buffer, that is the real cause, and another try would not help.
      input?.checkUnchanged();
      throw error;
    }
    const { receipt, rejection } = await this.commit(context, command, attempt);
    if (receipt) return receipt;
    throw rejection ? errorOf(rejection) : outcomeUnknown(task.id, new Error('A node gave an empty answer'));
  }

  /** Watches the input as it is staged. The returned function reads whatever is left of it, and gives the digest. */
  private startDigest({ digestKeys }: ChangeContext): () => Promise<string> {
    const { kind, slot, versionId, parameters, input, values } = this.recipe;
    const digest = new Digest(digestKeys);
    if (values) digest.addValues(values());
    const readRest = input?.observe(digest.addBytes);
    return async () => {
      await readRest?.();
      return digest.finish([this.key, this.id, kind, versionId ?? slot, parameters]);
    };
  }

  private async commit(
    { catalog }: ChangeContext,
    command: ChangeCommand,
    attempt: Attempt,
  ): Promise<Outcome> {
    const { check, id } = this.task;
    let isInDoubt = false;
    const onDoubt = (): void => {
      isInDoubt = true;
    };
    try {
      // A command of too new a format must not be sent at all. It would be refused now, but a copy of it that was
      // delayed on the way could succeed after an upgrade.
      await catalog.requireFormat(formatOf(command), check);
      check();
      this.isCommitting = true;
      return await catalog.submit(command, { check, onDoubt, weightBytes: weightOf(command) });
    } catch (error) {
      if (isInDoubt) throw outcomeUnknown(id, error);
      attempt.abandon();
      throw error;
    } finally {
      // The catalog now frees the staged shares, unless they are committed.
      attempt.end();
      this.attempt = undefined;
      this.isCommitting = false;
    }
  }
}

function errorOf({ code, message, details }: Rejection): RdcdsError {
  if (code === 'MOVED' || code === 'FENCED') return new WrongGroup(message);
  if (code === 'STALE') return new Setback('CONFLICT', `${message} Nothing was written: try again.`);
  return code === 'EXPIRED' ? attemptExpired() : new RdcdsError(code, message, { details });
}

function describeKind(kind: string): string {
  const name = METHODS.get(kind) ?? kind;
  return `${/^[au]/.test(name) ? 'an' : 'a'} ${name}`;
}

export function outcomeUnknown(id: string, cause: unknown): RdcdsError {
  const known = cause instanceof RdcdsError ? cause : undefined;
  const problem = `The change was sent, and may or may not have taken effect. ${messageOf(cause).replace(/\.?$/, '.')}`;
  return new RdcdsError('OUTCOME_UNKNOWN', problem, {
    cause,
    id,
    details: known?.details,
    advice: 'repeatWithId',
  });
}
