// Sends each call to the group that owns its key. A group refuses keys that it does not own, so the tables that are known
// here may be out of date or wrong without harm. A store of one group is never asked for its table.
import {
  escapeControls,
  type Holding,
  hasCode,
  holdingAt,
  type ObjectRecord,
  quote,
  RdcdsError,
} from '@rdcds/protocol';
import type { TransferOptions } from '../api/options.js';
import { retry, Setback } from '../calls/retry.js';
import { Task } from '../calls/task.js';
import { listEntries, type Query } from '../catalog/listing.js';
import type { Input } from '../changing/input.js';
import { closedError, WrongGroup } from '../connecting/faults.js';
import type { ClusterClient } from './cluster-client.js';
import { Group, type GroupEntry } from './group.js';

/** How often the search for a key's owner follows one table to the next, before it gives up. */
const MAX_SEARCH_ROUNDS = 4;

export interface Routing {
  /** For a rename: its other key, which must be in the same group. */
  otherKey?: string | undefined;
  /** The call starts over only while this can be read again. */
  input?: Input | undefined;
}

/** The newest entry for a key in any group's table. */
interface Claim extends Holding {
  clusterId: string | undefined;
  /** The entry is from the owner's own table, so the owner knows that it has the key. */
  isConfirmed: boolean;
}

export class Router {
  /** In the order of the config. */
  groups: readonly Group[];
  isClosed = false;
  private readonly knownClusterId: string;

  constructor(
    entries: readonly GroupEntry[],
    /** Reads the config's file again. It resolves to undefined if it cannot. */
    readonly rereadConfig?: () => Promise<readonly GroupEntry[] | undefined>,
  ) {
    this.knownClusterId = (entries[0] as GroupEntry).clusterId;
    this.groups = entries.map((entry) => new Group(entry, this.knownClusterId));
  }

  get first(): Group {
    return this.groups[0] as Group;
  }

  newTask(options: TransferOptions, id?: string): Task {
    const { cluster, ids } = this.first.client;
    return new Task(cluster.runtime, id ?? ids.next(), options);
  }

  /** Runs a whole call at the key's owner. */
  call<T>(
    key: string,
    options: TransferOptions,
    tryAt: (client: ClusterClient, task: Task) => Promise<T>,
  ): Promise<T> {
    const task = this.newTask(options);
    return task.complete(() => this.retryAtOwner(task, key, (client) => tryAt(client, task)));
  }

  /** Runs `tryAt` at the key's owner, and after each setback again, at whichever group owns the key then. */
  retryAtOwner<T>(
    task: Task,
    key: string,
    tryAt: (client: ClusterClient) => Promise<T>,
    routing: Routing = {},
  ): Promise<T> {
    const tryOnce = async (): Promise<T> => {
      const group = this.knownOwner(key) ?? (await this.findOwner(key));
      try {
        return await tryAt(group.client);
      } catch (error) {
        if (!hasCode(error, 'UNAVAILABLE') || error instanceof Setback || this.isClosed) throw error;
        task.check();
        throw await (error instanceof WrongGroup
          ? this.afterRefusal(error, group, key, routing)
          : this.afterOutage(error, group, key, routing));
      }
    };
    return retry(task, tryOnce, () => !routing.input?.isUsedUp);
  }

  /** Lists in key order across the groups. Each entry comes with the client of its group. A string is a common prefix. */
  list(
    query: Query,
    delimiter: string | null = null,
  ): AsyncGenerator<[ClusterClient, ObjectRecord | string]> {
    return listEntries(
      (key, call) => this.call(key, {}, async (client) => [client, await client.catalog.page(call)]),
      query,
      delimiter,
    );
  }

  records(query: Query): AsyncGenerator<[ClusterClient, ObjectRecord]> {
    return this.list(query) as AsyncGenerator<[ClusterClient, ObjectRecord]>;
  }

  /** Reads the config again, and then the table of every group that answers. */
  async refreshTables(): Promise<void> {
    await this.followConfig();
    await Promise.all(this.groups.map((group) => group.refreshTable()));
  }

  /** Opens the groups that the config's file has gained, and closes those that it has lost. */
  async followConfig(): Promise<void> {
    const entries = await this.rereadConfig?.();
    if (!entries || this.isClosed) return;
    const isKnown = ({ clusterId }: GroupEntry): boolean =>
      this.groups.some((group) => group.clusterId === clusterId);
    const added = entries
      .filter((entry) => !isKnown(entry))
      .map((entry) => new Group(entry, this.knownClusterId));
    // If no group is left of the old ones, the file may now be another store's. Only the new groups' tables can tell.
    if (added.length === entries.length) await Promise.all(added.map((group) => group.refreshTable()));
    const isOurs = added.length < entries.length || added.some(({ table }) => table);
    const all = [...this.groups, ...added];
    if (isOurs && !this.isClosed)
      this.groups = entries.map(
        ({ clusterId }) => all.find((group) => group.clusterId === clusterId) as Group,
      );
    await Promise.all(all.filter((group) => !this.groups.includes(group)).map((group) => group.close()));
  }

  /** The group's number, if any table has told it. */
  numberOf({ clusterId }: Group): number | undefined {
    const members = this.groups.find(({ table }) => table?.members.includes(clusterId))?.table?.members;
    return members && members.indexOf(clusterId) + 1;
  }

  /** The same error, saying which group it is about. */
  inGroup(error: unknown, group: Group): unknown {
    if (!(error instanceof RdcdsError)) return error;
    const number = this.numberOf(group);
    const advice = error.advice === 'startCluster' ? 'startGroup' : error.advice;
    return number === undefined
      ? error.within(`Cluster ${group.clusterId}`, { advice })
      : error.within(`Group ${number}`, { advice, details: { group: number } });
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await Promise.all(this.groups.map((group) => group.close()));
  }

  /** The group has said that the key is not its own, or is being handed over. Resolves to the error to throw. */
  private async afterRefusal(
    error: WrongGroup,
    group: Group,
    key: string,
    { otherKey, input }: Routing,
  ): Promise<unknown> {
    await group.refreshTable();
    if (input?.isUsedUp) return cannotSendTwice(key);
    const { failure } = group;
    if (failure && !(await this.hasMovedAway(key, group))) return failure;
    if (otherKey !== undefined && this.knownOwner(key) === group && this.knownOwner(otherKey) !== group)
      return inDifferentGroups(otherKey, key);
    return asSetback(error);
  }

  /** A group that does not answer may have been drained and switched off. Resolves to the error to throw. */
  private async afterOutage(
    error: RdcdsError,
    group: Group,
    key: string,
    { input }: Routing,
  ): Promise<unknown> {
    if (!input?.isUsedUp && (await this.hasMovedAway(key, group))) return asSetback(error);
    // An error that came out of the input, as when an object is copied, already names its own group.
    return this.groups.length === 1 || error.details.group !== undefined ? error : this.inGroup(error, group);
  }

  private knownOwner(key: string): Group | undefined {
    if (this.groups.length === 1 && !this.first.table) return this.first;
    const claim = this.claimOn(key);
    return claim?.isConfirmed ? this.groupOf(claim) : undefined;
  }

  private claimOn(key: string): Claim | undefined {
    let latest: Claim | undefined;
    for (const { table } of this.groups) {
      if (!table) continue;
      const holding = holdingAt(table.ranges, key);
      const isConfirmed = holding.owner === table.group;
      if (!latest || holding.since > latest.since || (holding.since === latest.since && isConfirmed))
        latest = { ...holding, isConfirmed, clusterId: table.members[holding.owner - 1] };
    }
    return latest;
  }

  private groupOf({ clusterId }: Claim): Group | undefined {
    return this.groups.find((group) => group.clusterId === clusterId);
  }

  /** Refreshes tables until some group confirms that it owns the key. */
  private async findOwner(key: string): Promise<Group> {
    for (let round = 0; ; round++) {
      if (this.isClosed) throw closedError();
      const [groupsBefore, claim] = [this.groups, this.claimOn(key)];
      const named = claim && this.groupOf(claim);
      if (named && claim.token) {
        // The old owner has given the key up, and the mover may have died before telling the new one. The token lets
        // any client finish that. If this fails, the search below says why.
        await named.submit({ kind: 'takeOver', token: claim.token }).catch(() => undefined);
        await named.readTable().catch(() => undefined);
      }
      if (claim && !named) await this.followConfig();
      await this.refreshUntil(
        () => this.knownOwner(key) !== undefined || this.claimOn(key)?.token !== claim?.token,
      );
      const owner = this.knownOwner(key);
      if (owner) return owner;
      // A group that took no part in a move still names the old owner, which may have left the config since.
      await this.followConfig();
      if (this.groups.some((group) => !groupsBefore.includes(group))) continue;
      const latest = this.claimOn(key);
      const latestNamed = latest && this.groupOf(latest);
      const hasLearnt = latest?.since !== claim?.since || latest?.owner !== claim?.owner;
      if (round < MAX_SEARCH_ROUNDS && (hasLearnt || (latestNamed && !latestNamed.failure))) continue;
      throw this.noOwner(key, latest, latestNamed);
    }
  }

  /** Refreshes the tables, and resolves as soon as `isEnough`, so as not to wait for a group that is down. */
  private refreshUntil(isEnough: () => boolean, except?: Group): Promise<void> {
    if (isEnough()) return Promise.resolve();
    return new Promise((resolve) => {
      const asked = this.groups.filter((group) => group !== except);
      void Promise.all(asked.map((group) => group.refreshTable().then(() => isEnough() && resolve()))).then(
        () => resolve(),
      );
    });
  }

  private async hasMovedAway(key: string, from: Group): Promise<boolean> {
    await this.followConfig();
    if (!this.groups.includes(from)) return true;
    if (this.groups.length === 1) return false;
    const hasOtherOwner = (): boolean => ![undefined, from].includes(this.knownOwner(key));
    await this.refreshUntil(hasOtherOwner, from);
    return hasOtherOwner();
  }

  private noOwner(key: string, claim: Claim | undefined, named: Group | undefined): unknown {
    const failed = this.groups.filter(({ failure }) => failure);
    // A group that refuses is a likelier cause than one that is down, which may only have been retired.
    const blamed = named ?? failed.find(({ failure }) => !hasCode(failure, 'UNAVAILABLE')) ?? failed[0];
    if (blamed?.failure) return this.inGroup(blamed.failure, blamed);
    if (!claim || named)
      return new RdcdsError('UNAVAILABLE', `No group says that it owns ${quote(key)}. Try again.`, {
        details: { key },
      });
    return new RdcdsError(
      'FORBIDDEN',
      `${quote(key)} belongs to group ${claim.owner} (cluster ${escapeControls(claim.clusterId ?? '')}), which this config ` +
        'lacks. Use the config that `rdcds group add` issued in its place.',
      { details: { key, group: claim.owner } },
    );
  }
}

function asSetback({ code, problem, details, advice }: RdcdsError): Setback {
  return new Setback(code, problem, { details, advice });
}

function cannotSendTwice(key: string): RdcdsError {
  return new RdcdsError(
    'UNAVAILABLE',
    `${quote(key)} was being handed to another group, and the stream is too long to send twice. Nothing was written: send it again.`,
    { details: { key } },
  );
}

function inDifferentGroups(from: string, to: string): RdcdsError {
  return new RdcdsError(
    'INVALID_ARGUMENT',
    `${quote(from)} and ${quote(to)} are in different groups, so one cannot be renamed to the other.`,
    { advice: 'copyInstead' },
  );
}
