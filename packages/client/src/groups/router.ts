// Sends each call to the group that owns its key. A group refuses keys that it does not own, so what is known here
// may be out of date or wrong without harm. A store of one group is never asked for its table.
import { type Runtime, sleep } from '@rdcds/platform';
import {
  escapeControls,
  type GroupStep,
  GroupsApart,
  type Holding,
  holdingAt,
  type ObjectRecord,
  type Outcome,
  type Ownership,
  quote,
  RdcdsError,
  SINCE_FORMAT,
} from '@rdcds/protocol';
import type { Source } from '../changes/source.js';
import { askAny } from '../cluster/asking.js';
import { Deadline } from '../cluster/deadline.js';
import { closedError, Elsewhere, NONE_RUNS } from '../cluster/faults.js';
import { askForPage, listEntries, type Query } from '../cluster/listing.js';
import type { Session } from '../session.js';

const GIVE_UP_MS = 30_000;
const MAX_BACKOFF_MS = 200;
const FINDING_ROUNDS = 4;
const GROUP_IS_OFF =
  'None of its nodes is running. Start them, or if it has been drained, take it out of this config with `rdcds group remove`';

/** A group as the config has it. Addresses and secrets come from nowhere else. */
export interface GroupEntry {
  cluster: string;
  open(): Session;
}

export class Member {
  readonly cluster: string;
  readonly session: Session;
  /** As it last told it. Undefined until then, and in a cluster that has joined no other. */
  table: Ownership | undefined;
  /** Why it last failed to tell. */
  failure: unknown;
  private refreshing: Promise<void> | undefined;
  private questions = 0;

  /** `anchor` is a cluster that its store must have. */
  constructor(
    entry: GroupEntry,
    private readonly anchor: string,
  ) {
    this.cluster = entry.cluster;
    this.session = entry.open();
  }

  /** Shares an answer that is on its way, and never rejects. */
  refresh(): Promise<void> {
    this.refreshing ??= this.read()
      .catch((error: unknown) => {
        this.failure = error;
      })
      .then(() => {
        this.refreshing = undefined;
      });
    return this.refreshing;
  }

  /** As of some moment during the call. */
  async read(): Promise<Ownership | undefined> {
    const { cluster, catalog } = this.session;
    await cluster.probeStale();
    // A node that lies can only send the client astray, until another is asked.
    const passOver = this.questions++ % (catalog.verify + 1);
    const { ownership } = await askAny(cluster, 'ranges', null, { passOver, format: SINCE_FORMAT.groups });
    const isStranger = ownership
      ? ownership.members[ownership.group - 1] !== this.cluster || !ownership.members.includes(this.anchor)
      : this.cluster !== this.anchor;
    if (isStranger) {
      throw new RdcdsError(
        'INVALID_ARGUMENT',
        `The config lists cluster ${this.cluster}, which is no group of this store. Use one that \`rdcds group add\` wrote.`,
      );
    }
    [this.table, this.failure] = [ownership ?? undefined, undefined];
    return this.table;
  }

  take(step: GroupStep): Promise<Outcome> {
    const weightBytes = step.kind === 'remember' ? step.receipts.length * 1500 : 0;
    return this.session.catalog.submit({ type: 'group', step }, { weightBytes });
  }
}

export interface Routing {
  /** A second key that must be in the same group. */
  beside?: string;
  source?: Source;
  signal?: AbortSignal | undefined;
}

/** The latest that any group has said of a key. */
interface Claim extends Holding {
  cluster: string | undefined;
  isOwn: boolean;
}

export class Router {
  /** In the order of the config. */
  members: readonly Member[];
  private readonly anchor: string;
  private isClosed = false;

  constructor(
    entries: readonly GroupEntry[],
    readonly runtime: Runtime,
    /** Reads the config again. Undefined if it cannot. */
    readonly reread?: () => Promise<readonly GroupEntry[] | undefined>,
  ) {
    this.anchor = (entries[0] as GroupEntry).cluster;
    this.members = entries.map((entry) => new Member(entry, this.anchor));
  }

  get first(): Member {
    return this.members[0] as Member;
  }

  /** Runs `use` at the key's owner, and again wherever the key goes meanwhile. */
  async at<T>(key: string, use: (session: Session) => Promise<T>, routing: Routing = {}): Promise<T> {
    const { beside, source, signal } = routing;
    let deadline: Deadline | undefined;
    for (let backoffMs = 10; ; backoffMs = Math.min(2 * backoffMs, MAX_BACKOFF_MS)) {
      const member = this.claimant(key) ?? (await this.find(key));
      try {
        return await use(member.session);
      } catch (error) {
        if (!isUnavailable(error) || this.isClosed) throw error;
        signal?.throwIfAborted();
        deadline ??= new Deadline(this.runtime, GIVE_UP_MS);
        if (!(error instanceof Elsewhere)) {
          // It may have been drained and switched off.
          if (source?.isUsedUp || deadline.hasPassed() || !(await this.hasLost(member, key)))
            throw this.attributed(error, member);
          continue;
        }
        await member.refresh();
        if (source?.isUsedUp) throw overtaken(key);
        const { failure } = member;
        if (deadline.hasPassed() || (failure && !(await this.hasLost(member, key)))) throw failure ?? error;
        if (this.claimant(key) !== member) continue;
        if (beside !== undefined && this.claimant(beside) !== member) throw apart(beside, key);
      }
      await sleep(this.runtime, backoffMs * (0.5 + this.runtime.random()));
      signal?.throwIfAborted();
    }
  }

  /** In order across the groups, each entry with the session of its own. A text is a common prefix. */
  list(query: Query, delimiter: string | null = null): AsyncGenerator<[Session, ObjectRecord | string]> {
    return listEntries(
      (key, call) => this.at(key, async (session) => [session, await askForPage(session.cluster, call)]),
      query,
      delimiter,
    );
  }

  records(query: Query): AsyncGenerator<[Session, ObjectRecord]> {
    return this.list(query) as AsyncGenerator<[Session, ObjectRecord]>;
  }

  /** Brings every table up to date, as far as the groups answer, and follows the config. */
  async survey(): Promise<void> {
    await this.followConfig();
    await Promise.all(this.members.map((member) => member.refresh()));
  }

  /** Takes up the groups that the config has gained, and lets go of those that it has lost. */
  async followConfig(): Promise<void> {
    const entries = await this.reread?.();
    if (!entries || this.isClosed) return;
    const isKnown = (cluster: string): boolean => this.members.some((member) => member.cluster === cluster);
    const added = entries
      .filter(({ cluster }) => !isKnown(cluster))
      .map((entry) => new Member(entry, this.anchor));
    // The file may have become that of another store.
    if (added.length === entries.length) await Promise.all(added.map((member) => member.refresh()));
    const isOurs = added.length < entries.length || added.some(({ table }) => table);
    const all = [...this.members, ...added];
    if (isOurs && !this.isClosed)
      this.members = entries.map(({ cluster }) => all.find((member) => member.cluster === cluster) as Member);
    await Promise.all(all.filter((member) => !this.members.includes(member)).map(closeMember));
  }

  /** Its number, if any group has told it. */
  numberOf({ cluster }: Member): number | undefined {
    const members = this.members.find(({ table }) => table?.members.includes(cluster))?.table?.members;
    return members && members.indexOf(cluster) + 1;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await Promise.all(this.members.map(closeMember));
  }

  private claimant(key: string): Member | undefined {
    if (this.members.length === 1 && !this.first.table) return this.first;
    const claim = this.claimOn(key);
    return claim?.isOwn ? this.memberOf(claim) : undefined;
  }

  private claimOn(key: string): Claim | undefined {
    let latest: Claim | undefined;
    for (const { table } of this.members) {
      if (!table) continue;
      const holding = holdingAt(table.ranges, key);
      const isOwn = holding.owner === table.group;
      if (!latest || holding.since > latest.since || (holding.since === latest.since && isOwn))
        latest = { ...holding, isOwn, cluster: table.members[holding.owner - 1] };
    }
    return latest;
  }

  private memberOf({ cluster }: Claim): Member | undefined {
    return this.members.find((member) => member.cluster === cluster);
  }

  private async find(key: string): Promise<Member> {
    for (let round = 0; ; round++) {
      if (this.isClosed) throw closedError();
      const [known, claim] = [this.members, this.claimOn(key)];
      const heir = claim && this.memberOf(claim);
      if (heir && claim.token) {
        // Its mover may have died. A failure shows in what follows.
        await heir.take({ kind: 'takeOver', token: claim.token }).catch(() => undefined);
        await heir.read().catch(() => undefined);
      }
      if (claim && !heir) await this.followConfig();
      await this.askUntil(
        () => this.claimant(key) !== undefined || this.claimOn(key)?.token !== claim?.token,
      );
      const member = this.claimant(key);
      if (member) return member;
      // A group that took no part in a move still names the old owner, which may have been retired since.
      await this.followConfig();
      // Another call may have been the one to read it.
      if (this.members.some((one) => !known.includes(one))) continue;
      const latest = this.claimOn(key);
      const owner = latest && this.memberOf(latest);
      const isNews = latest?.since !== claim?.since || latest?.owner !== claim?.owner;
      if (round < FINDING_ROUNDS && (isNews || (owner && !owner.failure))) continue;
      throw this.unreachable(key, latest, owner);
    }
  }

  /** Asks every group, but does not wait for one that is down once `isEnough`. */
  private askUntil(isEnough: () => boolean, except?: Member): Promise<void> {
    if (isEnough()) return Promise.resolve();
    return new Promise((resolve) => {
      const asked = this.members.filter((member) => member !== except);
      void Promise.all(asked.map((member) => member.refresh().then(() => isEnough() && resolve()))).then(() =>
        resolve(),
      );
    });
  }

  private async hasLost(member: Member, key: string): Promise<boolean> {
    await this.followConfig();
    if (!this.members.includes(member)) return true;
    if (this.members.length === 1) return false;
    const isTaken = (): boolean => ![undefined, member].includes(this.claimant(key));
    await this.askUntil(isTaken, member);
    return isTaken();
  }

  /** An error that has passed through another call already names its group. */
  private attributed(error: RdcdsError, member: Member): unknown {
    if (this.members.length === 1 || error.cause instanceof RdcdsError) return error;
    return inGroup(error, this.numberOf(member), member.cluster);
  }

  private unreachable(key: string, claim: Claim | undefined, owner: Member | undefined): unknown {
    const failed = this.members.filter(({ failure }) => failure);
    // A group that is down may only be retired, while a refusal is sure to matter.
    const silent = owner ?? failed.find(({ failure }) => !isUnavailable(failure)) ?? failed[0];
    if (silent?.failure) return inGroup(silent.failure, this.numberOf(silent), silent.cluster);
    if (!claim || owner)
      return new RdcdsError('UNAVAILABLE', `No group says that it owns ${quote(key)}. Try again.`);
    return new RdcdsError(
      'FORBIDDEN',
      `${quote(key)} belongs to group ${claim.owner} (cluster ${escapeControls(claim.cluster ?? '')}), which this config ` +
        'lacks. Use the config that `rdcds group add` issued in its place.',
    );
  }
}

/** The same error, saying which group it is about. */
export function inGroup(error: unknown, group: number | undefined, cluster: string): unknown {
  return about(group === undefined ? `Cluster ${cluster}` : `Group ${group}`, error, GROUP_IS_OFF);
}

/** The same error, saying which of several clusters it is about. */
export function about(name: string, error: unknown, whenOff = NONE_RUNS): unknown {
  if (!(error instanceof RdcdsError)) return error;
  return new RdcdsError(error.code, `${name}: ${error.message.replace(NONE_RUNS, whenOff)}`, {
    cause: error,
    ...(error.id && { id: error.id }),
  });
}

function isUnavailable(error: unknown): error is RdcdsError {
  return error instanceof RdcdsError && error.code === 'UNAVAILABLE';
}

async function closeMember({ session }: Member): Promise<void> {
  await session.catalog.close();
  await session.cluster.close();
}

function overtaken(key: string): RdcdsError {
  return new RdcdsError(
    'UNAVAILABLE',
    `${quote(key)} was being handed to another group, and the stream is too long to send twice. Nothing was written: send it again.`,
  );
}

function apart(from: string, to: string): RdcdsError {
  return new GroupsApart(
    'INVALID_ARGUMENT',
    `${quote(from)} and ${quote(to)} are in different groups, so one cannot be renamed to the other. Copy it, and delete it.`,
  );
}
