// Moves one range from its owner to another group: copy, catch up, fence, hand over, free. It keeps no state. One that
// is run again takes the place of the last, and copies only what the target still lacks.
import { setMaxListeners } from 'node:events';
import { maxVerify } from '@rdcds/coding';
import { type Cancel, every, sleep } from '@rdcds/platform';
import {
  type Address,
  type Answer,
  type Call,
  compareKeys,
  escapeControls,
  type GroupStep,
  hashToken,
  holdingsOf,
  isBefore,
  type KeyRange,
  MAX_FENCE_EPOCHS,
  MAX_MOVED_RECEIPTS,
  MIB,
  MOVE_EPOCHS,
  MOVE_WAS_STOPPED,
  type MovedReceipt,
  type ObjectRecord,
  RANGED_SPACES,
  RdcdsError,
  type Space,
  versionOf,
} from '@rdcds/protocol';
import pLimit from 'p-limit';
import { askVerified } from '../cluster/corroboration.js';
import { forEachConcurrently, KeyQueues } from '../concurrency.js';
import { Copier } from './copier.js';
import type { Member, Router } from './router.js';

const OBJECTS_IN_FLIGHT = 32;
const LARGE_OBJECTS_IN_FLIGHT = 3;
/** The longest that changes wait, should the mover die under its fence. */
const FENCE_MS = 4000;
/** A catch-up that was this quick is a fair guess of the one under the fence. */
const QUICK_ROUND_MS = 500;
/** After this many that were not, it tries the fence all the same. */
const MAX_SLOW_ROUNDS = 5;
const MAX_FENCES = 8;

export interface MoveOptions {
  /** The level at which the source is read. Default: 1, if its shape allows that, or the config's if that is higher. */
  verify?: number | undefined;
  /** What an object that has more may be lowered to. */
  secrecy?: number | undefined;
  bytesPerSecond?: number | undefined;
  signal?: AbortSignal | undefined;
  /** Told of each object and each run of bytes, as they are copied. */
  onProgress?: ((added: { objects: number; bytes: number }) => void) | undefined;
}

/** Resolves to how long changes were held back, in all. */
export function moveRange(
  router: Router,
  source: Member,
  target: Member,
  range: KeyRange,
  options: MoveOptions,
): Promise<{ pausedMs: number }> {
  return new Move(router, source, target, range, options).run();
}

class Move {
  private readonly ending = new AbortController();
  private readonly signal: AbortSignal;
  /** It covers the lists of what to copy too, since whatever they leave out is freed. */
  private readonly verify: number;
  private readonly queues = new KeyQueues();
  private readonly largeSlots = pLimit(LARGE_OBJECTS_IN_FLIGHT);
  private move = 0;
  /** The target has all that was changed up to this version. */
  private through = 0;
  private isFenced = false;
  private nextByteMs = 0;
  private pausedMs = 0;

  constructor(
    private readonly router: Router,
    private readonly source: Member,
    private readonly target: Member,
    private readonly range: KeyRange,
    private readonly options: MoveOptions,
  ) {
    this.signal = AbortSignal.any([this.ending.signal, ...(options.signal ? [options.signal] : [])]);
    setMaxListeners(0, this.signal);
    const { catalog, cluster } = source.session;
    this.verify =
      options.verify ?? Math.max(catalog.verify, Math.min(1, maxVerify(cluster.shape, new Set()) ?? 0));
  }

  async run(): Promise<{ pausedMs: number }> {
    const { source, target, range, options, signal, verify } = this;
    const { runtime } = source.session.cluster;
    const [sourceGroup, targetGroup] = [groupOf(source), groupOf(target)];
    const move = await demand(source, { kind: 'offer', id: runtime.nonce(), ...range, target: targetGroup });
    [this.move, this.through] = [move, move];
    const stopKeeping = this.keepAlive();
    let token: string;
    try {
      await demand(target, { kind: 'receive', move, ...range, source: sourceGroup });
      // The plan counted on that room. Only now are this range's own copies safe from it.
      await freeLeftovers(this.router, target);
      const { secrecy } = options;
      const pace = (bytes: number): Promise<void> => this.pace(bytes);
      const copier = new Copier(source.session, target.session, { move, verify, secrecy, signal, pace });
      for (const space of RANGED_SPACES) await this.syncAll(copier, this.differences(space));
      await this.copyReceipts();
      token = await this.handOver(copier);
    } catch (error) {
      // It lifts the fence. What was copied stays, for the next run.
      source.session.catalog.sendErrand({ type: 'group', step: { kind: 'withdraw', move } });
      throw error;
    } finally {
      stopKeeping();
      this.ending.abort(new RdcdsError('UNAVAILABLE', 'The move has ended.'));
    }
    await demand(target, { kind: 'takeOver', token });
    await demand(source, { kind: 'release', token });
    await free(source);
    return { pausedMs: this.pausedMs };
  }

  private keepAlive(): Cancel {
    const { catalog, cluster } = this.source.session;
    return every(cluster.runtime, (MOVE_EPOCHS / 30) * cluster.epochMs, () =>
      catalog.sendErrand({ type: 'group', step: { kind: 'keep', move: this.move, through: this.through } }),
    );
  }

  /** Walks both groups' listings side by side. Whatever changes behind the walk is in the backlog. */
  private async *differences(space: Space | undefined): AsyncGenerator<Address & { size?: number }> {
    const originals = recordsIn(this.source, this.range, space, this.verify);
    const copies = recordsIn(this.target, this.range, space);
    const next = async (records: AsyncGenerator<ObjectRecord>): Promise<ObjectRecord | undefined> =>
      (await records.next()).value;
    for (let [original, copy] = [await next(originals), await next(copies)]; original || copy; ) {
      const order = !original ? 1 : !copy ? -1 : compareAddresses(original, copy);
      const subject = (order <= 0 ? original : copy) as ObjectRecord;
      // An upload is compared by its parts.
      const isSame =
        order === 0 && space !== 'upload' && versionOf(subject) === versionOf(copy as ObjectRecord);
      if (!isSame) yield subject;
      else this.options.onProgress?.({ objects: space ? 0 : 1, bytes: subject.size });
      if (order <= 0) original = await next(originals);
      if (order >= 0) copy = await next(copies);
    }
  }

  private syncAll(
    copier: Copier,
    addresses: AsyncIterable<Address & { size?: number }> | Iterable<Address & { size?: number }>,
  ): Promise<void> {
    return forEachConcurrently(addresses, OBJECTS_IN_FLIGHT, async (address) => {
      // An object of parts is copied by way of its upload's slot, so a key's addresses take turns.
      const sync = (): Promise<void> => this.queues.run(address.key, () => copier.sync(address));
      await ((address.size ?? 0) > MIB ? this.largeSlots(sync) : sync());
      if (address.size !== undefined && !address.slot) this.options.onProgress?.({ objects: 1, bytes: 0 });
    });
  }

  private async copyReceipts(): Promise<void> {
    for (let cursor: string | null = ''; cursor !== null; ) {
      this.signal.throwIfAborted();
      const page: Answer<'receipts'> = await this.askSource('receipts', { move: this.move, cursor });
      if (!page) throw isOver();
      await this.remember(page.receipts);
      cursor = page.next;
    }
  }

  /** Until the backlog has nothing up to `end` that the target lacks. */
  private async catchUp(copier: Copier, end: number): Promise<void> {
    for (let isFull = true; isFull && this.through < end; ) {
      const changes = await this.askSource('backlog', { move: this.move, after: this.through, through: end });
      if (!changes) throw isOver();
      const addresses = changes.flatMap((change) => change.addresses);
      await Promise.all([
        this.syncAll(
          copier,
          new Map(addresses.map((address) => [JSON.stringify(address), address])).values(),
        ),
        this.remember(changes.flatMap(({ receipt }) => receipt ?? [])),
      ]);
      this.through = changes.at(-1)?.version ?? this.through;
      isFull = changes.length === MAX_MOVED_RECEIPTS;
    }
  }

  private askSource<R extends 'backlog' | 'receipts'>(route: R, call: Call<R>): Promise<Answer<R>> {
    return askVerified(this.source.session.cluster, route, call, this.verify, { weightBytes: MIB });
  }

  private async remember(receipts: MovedReceipt[]): Promise<void> {
    if (receipts.length > 0)
      await demand(this.target, { kind: 'remember', move: this.move, from: this.range.from, receipts });
  }

  /** Resolves to the token, once the source has given up the range. */
  private async handOver(copier: Copier): Promise<string> {
    const { source, target, move, range } = this;
    const { runtime, epochMs } = source.session.cluster;
    const epochs = Math.max(1, Math.min(MAX_FENCE_EPOCHS, Math.floor(FENCE_MS / epochMs) - 1));
    for (let fences = 0; fences < MAX_FENCES; fences++) {
      for (
        let [rounds, tookMs] = [0, Number.POSITIVE_INFINITY];
        tookMs > QUICK_ROUND_MS && rounds < MAX_SLOW_ROUNDS;
        rounds++
      ) {
        const startedMs = runtime.now();
        await this.catchUp(copier, await demand(source, { kind: 'keep', move, through: this.through }));
        tookMs = runtime.now() - startedMs;
      }
      const [token, fencedMs] = [runtime.nonce(), runtime.now()];
      const hash = hashToken(token);
      const since = await demand(source, { kind: 'fence', move, hash, epochs });
      this.isFenced = true;
      await this.catchUp(copier, since);
      await demand(target, { kind: 'expect', move, from: range.from, hash, since });
      const { rejection } = await source.take({ kind: 'handOver', move, token, since });
      this.isFenced = false;
      this.pausedMs += Math.min(runtime.now() - fencedMs, (epochs + 1) * epochMs);
      if (!rejection) return token;
      if (rejection.code === 'EXPIRED') continue;
      // A repeat of a handover that has succeeded finds the move over too.
      const table = await source.read();
      if (table?.ranges.some((holding) => holding.since === since && holding.owner === groupOf(target)))
        return token;
      throw isOver();
    }
    throw new RdcdsError(
      'UNAVAILABLE',
      'The range changes faster than it can be copied, as when a large object is written all the time. Nothing was handed over: run it again under less load.',
    );
  }

  /** The limit does not hold under the fence, where changes wait for the copy. */
  private async pace(bytes: number): Promise<void> {
    const { bytesPerSecond, onProgress } = this.options;
    const { runtime } = this.source.session.cluster;
    if (bytesPerSecond && !this.isFenced) {
      this.nextByteMs = Math.max(this.nextByteMs, runtime.now()) + (1000 * bytes) / bytesPerSecond;
      for (const dueMs = this.nextByteMs; runtime.now() < dueMs && !this.signal.aborted; )
        await sleep(runtime, Math.min(dueMs - runtime.now(), 200) + 1);
    }
    this.signal.throwIfAborted();
    onProgress?.({ objects: 0, bytes });
  }
}

/** Finishes the handovers of movers that died. Every group must answer, so that the tables then tell one story. */
export async function finishHandovers(router: Router): Promise<void> {
  for (const source of router.members) {
    for (const { token, owner } of source.table?.ranges ?? []) {
      const target = router.members.find(({ table }) => table?.group === owner);
      if (!token || !target) continue;
      await demand(target, { kind: 'takeOver', token });
      await demand(source, { kind: 'release', token });
      await Promise.all([source.read(), target.read()]);
    }
  }
}

/** Frees the originals of what has moved, and the copies of moves that can no longer end. Resolves to how many. */
export async function freeLeftovers(router: Router, member: Member): Promise<number> {
  for (const { move, from, source: group } of (await member.read())?.incoming ?? []) {
    // Read after the target's table, so that the move had begun. If it has ended since, its token shows.
    const table = await router.members.find((other) => other.table?.group === group)?.read();
    const isAlive = table?.outgoing?.move === move || table?.ranges.some(({ token }) => token);
    if (table && !isAlive) await member.take({ kind: 'abandon', move, from });
  }
  const { table } = member;
  return table && holdingsOf(table).some(({ owner }) => owner !== table.group) ? free(member) : 0;
}

/** All that a group holds of one kind in a range, owned or not. */
export async function* recordsIn(
  { session }: Member,
  { from, until }: KeyRange,
  space?: Space,
  verify = 0,
): AsyncGenerator<ObjectRecord> {
  for await (const record of session.catalog.records({ from, ...(space && { space }) }, verify)) {
    if (!isBefore(record.key, until)) return;
    yield record;
  }
}

/** Resolves to the version that the step answers with. */
export async function demand(member: Member, step: GroupStep): Promise<number> {
  const { receipt, rejection } = await member.take(step);
  if (receipt) return receipt.version;
  throw new RdcdsError('CONFLICT', escapeControls(rejection?.message ?? 'The group did not take the step.'));
}

async function free(member: Member): Promise<number> {
  for (let freed = 0; ; ) {
    const { receipt } = await member.take({ kind: 'free' });
    if (!receipt?.size) return freed;
    freed += receipt.size;
  }
}

function groupOf({ table }: Member): number {
  return table?.group ?? 1;
}

function compareAddresses(a: Address, b: Address): number {
  return compareKeys(a.key, b.key) || (a.slot?.[1] ?? 0) - (b.slot?.[1] ?? 0);
}

function isOver(): RdcdsError {
  return new RdcdsError('CONFLICT', MOVE_WAS_STOPPED);
}
