// Reads the trails of all groups as one, and carries that of a drained group over to another.
import {
  type Answer,
  type Call,
  DIRECTORY_NAME,
  MIB,
  RdcdsError,
  SINCE_FORMAT,
  showVersionId,
  type TrailRow,
} from '@rdcds/protocol';
import { timeOf } from '../api/arguments.js';
import type { AuditOptions, TrailEntry } from '../api/trail.js';
import { RefusalTally } from '../connecting/faults.js';
import type { ClusterClient } from './cluster-client.js';
import type { Group } from './group.js';
import { checkReach } from './reports.js';
import type { Router } from './router.js';

/** A read is reported some seconds after it happened. Entries wait this long for such latecomers, so as to come in order. */
const LATENESS_MS = 60_000;

type Query = Omit<Call<'trail'>, 'after' | 'through'>;

/** One cluster's entries. They are in the order of their times, but for latecomers. */
interface Stream {
  pages: AsyncGenerator<Answer<'trail'>>;
  /** The time that it has reached, or Infinity once it has ended. */
  reached: number;
}

export async function* audit(router: Router, options: AuditOptions): AsyncGenerator<TrailEntry> {
  const streams = await streamsOf(router, options);
  let waiting: TrailRow[] = [];
  for (let behind = streams[0]; behind; ) {
    options.signal?.throwIfAborted();
    const { done, value } = await behind.pages.next();
    const entries: TrailRow[] = done ? [] : value.entries;
    for (const entry of entries) waiting.push(entry);
    behind.reached = done ? Number.POSITIVE_INFINITY : (entries.at(-1)?.[0] ?? behind.reached);
    const reached = Math.min(...streams.map((stream) => stream.reached));
    behind = streams.find((stream) => stream.reached === reached && Number.isFinite(reached));
    const isDue = ([time]: TrailRow): boolean => time < reached - LATENESS_MS;
    const due = waiting.filter(isDue).sort(([a], [b]) => a - b);
    if (due.length > 0) waiting = waiting.filter((entry) => !isDue(entry));
    yield* withoutRepeats(due).map(entryOf);
  }
}

/** Goes on from wherever an earlier copy stopped. */
export async function copyTrail(source: Group, target: Group): Promise<void> {
  const { length } = await endOf(source.client);
  const everything = { prefix: '', by: null, since: 0, origin: null };
  let after = new Map((await endOf(target.client)).copied).get(source.clusterId) ?? 0;
  for await (const page of pagesOf(source.client, everything, after, length)) {
    const command = { type: 'trail', source: source.clusterId, after, ...page } as const;
    const { rejection } = await target.client.catalog.submit(command, { weightBytes: MIB });
    if (rejection?.code === 'STALE') return copyTrail(source, target);
    if (rejection) throw new RdcdsError('CONFLICT', rejection.message);
    after = page.next;
  }
}

async function streamsOf(router: Router, { prefix = '', by, since }: AuditOptions): Promise<Stream[]> {
  await router.followConfig();
  await router.first.client.cluster.probeStale();
  const { groups } = router;
  if (groups.length > 1 || router.first.client.cluster.view.isGroup) await router.refreshTables();
  const query = { prefix, by: by ?? null, since: since === undefined ? 0 : Math.max(0, timeOf(since)) };
  // A group that is still in the config has its own entries, so their copies are left out.
  const known = new Set(groups.map(({ clusterId }) => clusterId));
  const streams: Stream[] = [];
  for (const group of groups) {
    const { length, copied } = await endOf(group.client).catch((error: unknown) => {
      throw groups.length > 1 ? router.inGroup(error, group) : error;
    });
    const origins = copied.map(([origin]) => origin).filter((origin) => !known.has(origin));
    for (const origin of origins) known.add(origin);
    for (const origin of ['', ...origins])
      streams.push({ pages: pagesOf(group.client, { ...query, origin }, 0, length), reached: 0 });
  }
  await checkReach(router, prefix);
  return streams;
}

/** The end of the trail, with every read in it that the live nodes have served so far. */
async function endOf({ cluster, catalog }: ClusterClient): Promise<Answer<'trailEnd'>> {
  await cluster.probeStale();
  await catalog.requireFormat(SINCE_FORMAT.trail);
  const [nodes, refusals] = [
    cluster.nodesOutside(new Set(cluster.suspects.keys())),
    new RefusalTally(cluster.liars),
  ];
  const ask = (node: number, flush: boolean): Promise<Answer<'trailEnd'>[]> =>
    cluster.call(node, 'trailEnd', { flush }).then(
      ({ value }) => [value],
      (error: unknown) => {
        refusals.asFault(node, error);
        return [];
      },
    );
  // The nodes report one after another, so that each sees which of its reads the others have reported already.
  for (const node of nodes) await ask(node, true);
  const ends = (await Promise.all(nodes.map((node) => ask(node, false))))
    .flat()
    .sort((a, b) => a.length - b.length);
  // A liar could hide entries by a short length, or stall the pages by a long one. The median lies between honest ones.
  const median = ends[ends.length >> 1];
  if (median) return median;
  await catalog.checkQuorum();
  throw new RdcdsError('UNAVAILABLE', 'No node says where the trail ends. Try again.');
}

async function* pagesOf(
  { catalog }: ClusterClient,
  query: Query,
  start: number,
  through: number,
): AsyncGenerator<Answer<'trail'>> {
  // The first page is asked for even if the trail is empty, since the nodes may refuse the prefix.
  for (let after = start, isFirst = start === 0; isFirst || after < through; isFirst = false) {
    const page = await catalog.ask('trail', { ...query, after, through }, undefined, MIB);
    yield page;
    after = Math.max(page.next, after + 1);
  }
}

/** Every group notes a grant or a revocation, with the time at which it was signed. */
function withoutRepeats(entries: readonly TrailRow[]): TrailRow[] {
  const seen = new Set<string>();
  return entries.filter(([time, by, action, , facts]) => {
    const identity = by === DIRECTORY_NAME && JSON.stringify([time, action, facts?.credential]);
    return !identity || (!seen.has(identity) && seen.add(identity));
  });
}

function entryOf([
  time,
  by,
  action,
  key,
  { versionId, forGood, credential, backup, origin } = {},
]: TrailRow): TrailEntry {
  return {
    time: new Date(time).toISOString(),
    by,
    action,
    key,
    ...(versionId !== undefined && { versionId: showVersionId(versionId) }),
    ...(forGood && { forGood }),
    ...(credential !== undefined && { credential }),
    ...(backup !== undefined && { backup }),
    ...(origin !== undefined && { copiedFrom: origin }),
  };
}
