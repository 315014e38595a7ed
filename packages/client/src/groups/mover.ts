// Moves one range of keys from its owner, the source, to another group, the target:
//
// 1. Copy every object, while changes go on. The source notes those changes in a backlog.
// 2. Catch up with the backlog, until that takes only a moment.
// 3. Fence the range, which holds changes back, and catch up one last time.
// 4. Hand over. The source gives the range up for a token, with which the target takes it.
// 5. Free the originals.
//
// A mover keeps no state. One that is run again replaces the last, and copies only what the target still lacks.
import { setMaxListeners } from 'node:events';
import { type Cancel, every } from '@rdcds/platform';
import {
  type Address,
  type Answer,
  type Call,
  compareKeys,
  hashToken,
  holdingsOf,
  isBefore,
  isUsersAddress,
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
import { Bandwidth } from '../calls/bandwidth.js';
import { forEachConcurrently, KeyQueues } from '../calls/concurrency.js';
import { shareLevel } from '../connecting/levels.js';
import { copySettings } from './bucket-settings.js';
import { Copier } from './copier.js';
import type { Group } from './group.js';
import type { Router } from './router.js';

const OBJECTS_IN_FLIGHT = 32;
const LARGE_OBJECTS_IN_FLIGHT = 3;
/** A fence lifts by itself after this long, so that changes go on if the mover dies. */
const FENCE_MS = 4000;
/** Once a catch-up takes less than this, the next is likely to fit under the fence. */
const QUICK_ROUND_MS = 500;
/** After this many slower catch-ups, the mover tries the fence all the same. */
const MAX_SLOW_ROUNDS = 5;
const MAX_FENCES = 8;

export interface MoveOptions {
  /** The level at which the source is read. Default: 1, if its shape allows that, or the config's if that is higher. */
  verify?: number | undefined;
  /** The copies may have a secrecy as low as this. By default each keeps that of its original. */
  secrecy?: number | undefined;
  bytesPerSecond?: number | undefined;
  signal?: AbortSignal | undefined;
  /** Told of each object and each run of bytes, as they are copied. */
  onProgress?: ((added: { objects: number; bytes: number }) => void) | undefined;
}

export class Move {
  private readonly ending = new AbortController();
  private readonly signal: AbortSignal;
  /** The listings are checked at this level too: an object that a liar left out of one would be freed without a copy. */
  private readonly verify: number;
  private readonly queues = new KeyQueues();
  private readonly largeSlots = pLimit(LARGE_OBJECTS_IN_FLIGHT);
  private readonly bandwidth: Bandwidth;
  private move = 0;
  /** The target has all that was changed up to this version. */
  private through = 0;
  private isFenced = false;
  private pausedMs = 0;

  constructor(
    private readonly router: Router,
    private readonly source: Group,
    private readonly target: Group,
    private readonly range: KeyRange,
    private readonly options: MoveOptions,
  ) {
    this.signal = AbortSignal.any([this.ending.signal, ...(options.signal ? [options.signal] : [])]);
    setMaxListeners(0, this.signal);
    const { catalog, cluster } = source.client;
    this.bandwidth = new Bandwidth(cluster.runtime, options.bytesPerSecond);
    this.verify = options.verify ?? shareLevel(cluster.shape, catalog.verify || 'auto');
  }

  /** Resolves to how long changes were held back, in all. */
  async run(): Promise<number> {
    const { source, target, range, options, signal, verify } = this;
    const { runtime } = source.client.cluster;
    const [sourceGroup, targetGroup] = [groupOf(source), groupOf(target)];
    const move = await source.require({ kind: 'offer', id: runtime.nonce(), ...range, target: targetGroup });
    [this.move, this.through] = [move, move];
    const stopKeeping = this.keepAlive();
    let token: string;
    try {
      await target.require({ kind: 'receive', move, ...range, source: sourceGroup });
      // The plan counted on the room that leftovers take. Freeing them any earlier would also free this range's own copies.
      await freeLeftovers(this.router, target);
      const { secrecy } = options;
      const pace = (bytes: number): Promise<void> => this.pace(bytes);
      const copier = new Copier(source.client, target.client, { move, verify, secrecy, signal, pace });
      for (const space of RANGED_SPACES) await this.syncAll(copier, this.differences(space));
      await this.copyReceipts();
      token = await this.handOver(copier);
    } catch (error) {
      // Withdrawing lifts the fence. The copies stay on the target, for the next run to use.
      source.client.catalog.submitInBackground({ type: 'group', step: { kind: 'withdraw', move } });
      throw error;
    } finally {
      stopKeeping();
      this.ending.abort(new RdcdsError('UNAVAILABLE', 'The move has ended.'));
    }
    await target.require({ kind: 'takeOver', token });
    await source.require({ kind: 'release', token });
    await free(source);
    return this.pausedMs;
  }

  private keepAlive(): Cancel {
    const { catalog, cluster } = this.source.client;
    return every(cluster.runtime, (MOVE_EPOCHS / 30) * cluster.epochMs, () =>
      catalog.submitInBackground({
        type: 'group',
        step: { kind: 'keep', move: this.move, through: this.through },
      }),
    );
  }

  /** Yields the addresses at which the two groups differ. A key that changes after the walk has passed it is in the backlog. */
  private async *differences(space: Space | undefined): AsyncGenerator<Address & { size?: number }> {
    const originals = recordsIn(this.source, this.range, space, this.verify);
    const copies = recordsIn(this.target, this.range, space);
    const next = async (records: AsyncGenerator<ObjectRecord>): Promise<ObjectRecord | undefined> =>
      (await records.next()).value;
    for (let [original, copy] = [await next(originals), await next(copies)]; original || copy; ) {
      const order = !original ? 1 : !copy ? -1 : compareAddresses(original, copy);
      const subject = (order <= 0 ? original : copy) as ObjectRecord;
      // An upload is always yielded, and the copier compares its parts.
      const isSame =
        order === 0 && space !== 'upload' && versionOf(subject) === versionOf(copy as ObjectRecord);
      if (!isSame) yield subject;
      else this.options.onProgress?.({ objects: isUsersAddress(subject) ? 1 : 0, bytes: subject.size });
      if (order <= 0) original = await next(originals);
      if (order >= 0) copy = await next(copies);
    }
  }

  private syncAll(
    copier: Copier,
    addresses: AsyncIterable<Address & { size?: number }> | Iterable<Address & { size?: number }>,
  ): Promise<void> {
    return forEachConcurrently(addresses, OBJECTS_IN_FLIGHT, async (address) => {
      // Copying an object of parts makes an upload of the same key on the target, so work on one key must not overlap.
      const sync = (): Promise<void> => this.queues.run(address.key, () => copier.sync(address));
      await ((address.size ?? 0) > MIB ? this.largeSlots(sync) : sync());
      if (address.size !== undefined && isUsersAddress(address))
        this.options.onProgress?.({ objects: 1, bytes: 0 });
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

  /** Copies what the source has changed, up to its version `end`. */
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
    return this.source.client.catalog.ask(route, call, this.verify, MIB);
  }

  private async remember(receipts: MovedReceipt[]): Promise<void> {
    if (receipts.length > 0)
      await this.target.require({ kind: 'remember', move: this.move, from: this.range.from, receipts });
  }

  /** Resolves to the token, once the source has given up the range. */
  private async handOver(copier: Copier): Promise<string> {
    const { source, target, move, range } = this;
    const { runtime, epochMs } = source.client.cluster;
    const epochs = Math.max(1, Math.min(MAX_FENCE_EPOCHS, Math.floor(FENCE_MS / epochMs) - 1));
    for (let fences = 0; fences < MAX_FENCES; fences++) {
      for (
        let [rounds, tookMs] = [0, Number.POSITIVE_INFINITY];
        tookMs > QUICK_ROUND_MS && rounds < MAX_SLOW_ROUNDS;
        rounds++
      ) {
        const startedMs = runtime.now();
        await this.catchUp(copier, await source.require({ kind: 'keep', move, through: this.through }));
        tookMs = runtime.now() - startedMs;
      }
      const [token, fencedMs] = [runtime.nonce(), runtime.now()];
      const hash = hashToken(token);
      const since = await source.require({ kind: 'fence', move, hash, epochs });
      this.isFenced = true;
      await this.catchUp(copier, since);
      await copySettings(source, target, range, this.verify);
      await target.require({ kind: 'expect', move, from: range.from, hash, since });
      const { rejection } = await source.submit({ kind: 'handOver', move, token, since });
      this.isFenced = false;
      this.pausedMs += Math.min(runtime.now() - fencedMs, (epochs + 1) * epochMs);
      if (!rejection) return token;
      if (rejection.code === 'EXPIRED') continue;
      // The refusal may be of a repeat, sent after the first copy of the step had succeeded. The table tells.
      const table = await source.readTable();
      if (table?.ranges.some((holding) => holding.since === since && holding.owner === groupOf(target)))
        return token;
      throw isOver();
    }
    throw new RdcdsError(
      'UNAVAILABLE',
      'The range changes faster than it can be copied, as when a large object is written all the time. Nothing was handed over: run it again under less load.',
    );
  }

  /** Waits as the bandwidth limit requires, except under the fence, where users' changes are waiting for the copy. */
  private async pace(bytes: number): Promise<void> {
    if (!this.isFenced) await this.bandwidth.take(bytes, this.signal);
    this.signal.throwIfAborted();
    this.options.onProgress?.({ objects: 0, bytes });
  }
}

/** Finishes the handovers of movers that died. Afterwards all tables agree on who owns each key. */
export async function finishHandovers(router: Router): Promise<void> {
  for (const source of router.groups) {
    for (const { token, owner } of source.table?.ranges ?? []) {
      const target = router.groups.find(({ table }) => table?.group === owner);
      if (!token || !target) continue;
      await target.require({ kind: 'takeOver', token });
      await source.require({ kind: 'release', token });
      await Promise.all([source.readTable(), target.readTable()]);
    }
  }
}

/** Frees the originals of what has moved, and the copies of moves that can no longer end. Resolves to how many. */
export async function freeLeftovers(router: Router, group: Group): Promise<number> {
  for (const { move, from, source: number } of (await group.readTable())?.incoming ?? []) {
    // The source's table is read after the target's, so it cannot be from before the move began. If the move has been
    // handed over since, the table has its token.
    const table = await router.groups.find((other) => other.table?.group === number)?.readTable();
    const isAlive = table?.outgoing?.move === move || table?.ranges.some(({ token }) => token);
    if (table && !isAlive) await group.submit({ kind: 'abandon', move, from });
  }
  const { table } = group;
  return table && holdingsOf(table).some(({ owner }) => owner !== table.group) ? free(group) : 0;
}

/** Lists the records of one space that a group holds in a range, whether or not it owns them. */
export async function* recordsIn(
  { client }: Group,
  { from, until }: KeyRange,
  space?: Space,
  verify?: number,
): AsyncGenerator<ObjectRecord> {
  for await (const record of client.catalog.records({ from, ...(space && { space }) }, verify)) {
    if (!isBefore(record.key, until)) return;
    yield record;
  }
}

async function free(group: Group): Promise<number> {
  for (let freed = 0; ; ) {
    const { receipt } = await group.submit({ kind: 'free' });
    if (!receipt?.size) return freed;
    freed += receipt.size;
  }
}

function groupOf({ table }: Group): number {
  return table?.group ?? 1;
}

function compareAddresses(a: Address, b: Address): number {
  // A key's versions are listed newest first.
  const sign = a.slot?.[0] === 'version' ? -1 : 1;
  return compareKeys(a.key, b.key) || sign * ((a.slot?.[1] ?? 0) - (b.slot?.[1] ?? 0));
}

function isOver(): RdcdsError {
  return new RdcdsError('CONFLICT', MOVE_WAS_STOPPED);
}
