import { planUpdate } from '@rdcds/coding';
import { hashToken, Placement, pack, quorumOf } from '@rdcds/protocol';
import { Labels } from '../../packages/client/src/attributes/labels.js';
import { Catalog } from '../../packages/client/src/catalog/catalog.js';
import { Attempt } from '../../packages/client/src/changing/attempt.js';
import { SecrecyPolicy } from '../../packages/client/src/changing/secrecy.js';
import { DropoutTracker } from '../../packages/client/src/connecting/dropout-tracker.js';
import { Group } from '../../packages/client/src/groups/group.js';
import { ObjectReader } from '../../packages/client/src/reading/object-reader.js';
import { ObjectShares } from '../../packages/client/src/reading/object-shares.js';
import { Peeks } from '../../packages/client/src/reading/peeks.js';
import { SegmentRead } from '../../packages/client/src/reading/segment-read.js';
import { ContentKey } from '../../packages/client/src/shares/content-key.js';
import { Engine } from '../../packages/coding/src/program/program.js';
import { OwnedRanges } from '../../packages/server/src/catalog/owned-ranges.js';
import { Parts } from '../../packages/server/src/catalog/parts.js';
import { Protection } from '../../packages/server/src/catalog/protection.js';
import { RecentReceipts } from '../../packages/server/src/catalog/recent-receipts.js';
import { Tally } from '../../packages/server/src/raft/quorum.js';
import { Raft } from '../../packages/server/src/raft/raft.js';
import { AgreedClock } from '../../packages/server/src/replication/agreed-clock.js';
import { Housekeeping } from '../../packages/server/src/replication/housekeeping.js';
import { Unapplied } from '../../packages/server/src/replication/unapplied.js';
import { Blobs } from '../../packages/server/src/shares/blobs.js';
import { CommitApplier } from '../../packages/server/src/shares/commit-applier.js';
import { draftChunks } from '../../packages/server/src/shares/drafts.js';
import { Folding } from '../../packages/server/src/shares/folding.js';
import { Garbage } from '../../packages/server/src/shares/garbage.js';
import { Packs } from '../../packages/server/src/shares/packs.js';
import { ShareIndex } from '../../packages/server/src/shares/share-index.js';
import { Staging } from '../../packages/server/src/shares/staging.js';
import { RowStore } from '../../packages/server/src/storage/row-store.js';
import { StorageNode } from '../../packages/server/src/storage-node.js';
import type { Play } from './simulate.js';
import type { Property } from './world/world.js';

/** Replaces a method of the product, private or not. Returns how to put it back. */
function patch({ prototype, name }, method: string, replacement): () => void {
  const original = prototype[method];
  if (!original) throw new Error(`${name} has no method ${method} to plant a bug in`);
  prototype[method] = function (...parameters) {
    return replacement(this, original.bind(this), ...parameters);
  };
  return () => {
    prototype[method] = original;
  };
}

/** Like `object`, but for some members. */
const but = (object, members) =>
  new Proxy(object, { get: (_, name) => (name in members ? members[name] : object[name]) });

interface Bug {
  /** What a run that finds it must report. */
  breaks: Property;
  symptom: RegExp;
  /** Where to start looking, for a bug that few seeds show. */
  firstSeed?: number;
  /** It shows only in a store of groups. */
  play?: Play;
  plant(): () => void;
}

/** Bugs that the checks must find. The product has no hooks for them. */
export const BUGS: Record<string, Bug> = {
  'commit-before-staged': {
    breaks: 'durable',
    symptom: /is committed before it has staged/,
    // A node that fails to stage stays a participant.
    plant: () => patch(Attempt, 'stage', (_, stage, ...rest) => stage(...rest).catch(() => undefined)),
  },
  'acknowledge-before-sync': {
    breaks: 'durable',
    symptom: /lacks a committed share/,
    firstSeed: 2,
    plant: () =>
      patch(Staging, 'stage', (staging, _, ...rest) => {
        const { context } = staging;
        staging.hasty ??= but(context, { store: but(context.store, { flush: async () => undefined }) });
        return STAGE.apply(but(staging, { context: staging.hasty }), rest);
      }),
  },
  'fold-twice': {
    breaks: 'never wrong',
    symptom: /served a wrong share/,
    plant: () =>
      patch(Folding, 'fold', (folding, fold, key) => {
        folding.honest ??= folding.reader;
        folding.reader = {
          sum: (field, layers, extent) => folding.honest.sum(field, [...layers, layers.at(-1)], extent),
        };
        return fold(key);
      }),
  },
  'step-not-awaited': {
    breaks: 'never wrong',
    symptom: /served a wrong share/,
    firstSeed: 11,
    // A segment is read before a large commit has reached it.
    plant: () => patch(CommitApplier, 'settle', () => undefined),
  },
  'recent-receipt-missed': {
    breaks: 'no internal error',
    symptom: /a change succeeds once/,
    firstSeed: 4,
    // A commit that is sent twice is made twice.
    plant: () => patch(RecentReceipts, 'get', () => undefined),
  },
  'small-quorum': {
    breaks: 'linearizable',
    symptom: /the log forked/,
    firstSeed: 28,
    // One short of a majority.
    plant: () =>
      patch(
        Tally,
        'agreed',
        ({ values }) => values.toSorted((a, b) => b - a)[Math.max(0, (values.length >> 1) - 1)],
      ),
  },
  'term-falls': {
    breaks: 'no internal error',
    symptom: /broken invariant: the term never falls/,
    // A node takes the term of any message, even a late one.
    plant: () =>
      patch(Raft, 'step', (raft, step, message) => {
        if (message.term < raft.term) raft.enterTerm(message.term, null);
        return step(message);
      }),
  },
  'mixed-versions': {
    breaks: 'linearizable',
    symptom: /No order explains[\s\S]*\nget\(/,
    firstSeed: 45,
    // Each segment after the first comes from whichever version is the latest by then.
    plant: () =>
      patch(ObjectReader, 'readInto', async (reader, readInto, span, targetOf) => {
        const latest =
          span.start > 0 &&
          (await reader.context.catalog.lookUp(reader.record.key, { range: [0, 2 ** 40] })).record;
        if (!latest) return readInto(span, targetOf);
        const other = new ObjectReader(reader.context, reader.shares.task, latest, reader.shares.level);
        return READ_INTO.call(other, span, targetOf).finally(() => other.close());
      }),
  },
  'needs-every-node': {
    breaks: 'available',
    symptom: /→ \w+: Secrecy \d+ needs/,
    firstSeed: 22,
    plant: () =>
      patch(DropoutTracker, 'choose', (tracker, choose) => {
        tracker.honest ??= tracker.requirement;
        tracker.requirement = () => ({ ...tracker.honest(), maxDropouts: 0 });
        return choose();
      }),
  },
  'share-for-a-dropout': {
    breaks: 'dropouts get nothing',
    symptom: /is a dropout, but was sent a share/,
    firstSeed: 8,
    plant: () =>
      patch(Attempt, 'stage', (attempt, stage, node, field, round, chunk) => {
        for (const dropout of attempt.context.cluster.suspects.keys()) {
          const { columns } = planUpdate(attempt.context.cluster.shape, new Set(), 0);
          const bytes = new Uint8Array(128);
          stage(dropout, field, round, { ...chunk, columns: columns[dropout], bytes }).catch(() => undefined);
        }
        return stage(node, field, round, chunk);
      }),
  },
  'fetch-twice': {
    breaks: 'optimal on the wire',
    symptom: /should move/,
    plant: () =>
      patch(ObjectShares, 'fetch', (_, fetch, ...rest) => fetch(...rest).then(() => fetch(...rest))),
  },
  'secrecy-lowered': {
    breaks: 'secret',
    symptom: /which its caller did not allow/,
    plant: () =>
      patch(SecrecyPolicy, 'secrecyWith', (_, secrecyWith, dropouts) =>
        dropouts.size > 0 ? 0 : secrecyWith(dropouts),
      ),
  },
  'share-in-the-log': {
    breaks: 'secret',
    symptom: /a share passed between nodes/,
    plant: () =>
      patch(Staging, 'stage', (staging, stage, call, payload) => {
        staging.context.replica.raft.propose(Buffer.from(pack([0, 0, { type: 'mark', payload }])));
        return stage(call, payload);
      }),
  },
  'quota-ignored': {
    breaks: 'within quota',
    symptom: /over its/,
    firstSeed: 11,
    plant: () => patch(Blobs, 'shortage', () => undefined),
  },
  'garbage-kept': {
    breaks: 'within quota',
    symptom: /at rest/,
    plant: () => patch(Garbage, 'collect', async () => undefined),
  },
  'torn-pack-kept': {
    breaks: 'within quota',
    symptom: /at rest|over its/,
    firstSeed: 8,
    // What a crash left at the end of the packs stays there.
    plant: () => patch(Packs, 'cutUnlisted', async () => undefined),
  },
  'live-pack-removed': {
    breaks: 'durable',
    symptom: /lacks a committed share|CORRUPT/,
    // A pack goes with its last blob but one.
    plant: () => patch(Packs, 'free', (_, free, blobs) => free([...blobs, ...blobs.slice(-1)])),
  },
  'rename-strands-shares': {
    breaks: 'durable',
    symptom: /lacks a committed share/,
    firstSeed: 9,
    // Shares stay under the key that they were written under.
    plant: () => patch(ShareIndex, 'shareUnder', (index, _, created) => index.share(created)),
  },
  'dropped-parts-kept': {
    breaks: 'within quota',
    symptom: /at rest/,
    firstSeed: 12,
    plant: () => patch(Garbage, 'prune', () => undefined),
  },
  'live-part-freed': {
    breaks: 'never wrong',
    symptom: /served a wrong share/,
    firstSeed: 18,
    plant: () => patch(Parts, 'segments', (_, segments, created) => segments(created).slice(1)),
  },
  'stale-checksums': {
    breaks: 'linearizable',
    symptom: /No order explains[\s\S]*\nstat\(/,
    firstSeed: 4,
    // Computed attributes outlive the bytes that they were computed from.
    plant: () => patch(Labels, 'stat', (_, stat, record) => stat({ ...record, computed: true })),
  },
  'weak-sealing-key': {
    breaks: 'secret',
    symptom: /its sealing key has less/,
    firstSeed: 56,
    // A change claims its own secrecy for attributes under a key that has less.
    plant: () =>
      patch(Labels, 'sealer', (labels, sealer, labelOf) => async (...rest) => ({
        ...(await sealer(labelOf)(...rest)),
        secrecy: labels.keys.context.cluster.shape.slack,
      })),
  },
  'check-skipped': {
    breaks: 'linearizable',
    symptom: /No order explains[\s\S]*\nget/,
    firstSeed: 20,
    // A verified decoding leaves out one of its equations. Its programs get names of their own, since they are kept.
    plant: () =>
      patch(Engine, 'run', (_, run, key, build, job) => {
        if (!job.sources || !job.message) return run(key, build, job);
        if (!HASTY_PLANS.has(key)) HASTY_PLANS.set(key, {});
        const hasty = (...parameters) => {
          const { steps, ...program } = build(...parameters);
          const skipped = steps.findLast(({ kind }) => kind === 'check');
          return { ...program, steps: steps.filter((step) => step !== skipped) };
        };
        return run(HASTY_PLANS.get(key), hasty, job);
      }),
  },
  'record-from-one-node': {
    breaks: 'linearizable',
    symptom: /No order explains/,
    firstSeed: 42,
    plant: () => patch(Catalog, 'askForRecord', (_, ask, call, __, check) => ask(call, 0, check)),
  },
  'unapplied-entry-ignored': {
    breaks: 'linearizable',
    symptom: /No order explains[\s\S]*\nget/,
    firstSeed: 6,
    // A node shows its record at once, though its log has a change of that key.
    plant: () => patch(Unapplied, 'lastIndexFor', (_, __, ___, applied) => applied),
  },
  'too-few-peeks': {
    breaks: 'linearizable',
    symptom: /No order explains[\s\S]*\nget/,
    firstSeed: 113,
    // A read believes a record that the nodes outside a quorum agree on.
    plant: () =>
      patch(Peeks, 'nodesNeededAt', ({ cluster: { shape } }) => Math.max(1, shape.nodes - quorumOf(shape))),
  },
  'tag-not-compared': {
    breaks: 'linearizable',
    symptom: /No order explains[\s\S]*\nget/,
    firstSeed: 37,
    plant: () => patch(ObjectReader, 'fitsTag', () => true),
  },
  'tag-outlives-a-change': {
    breaks: 'durable',
    symptom: /Some node has served a wrong share/,
    firstSeed: 2,
    plant: () =>
      patch(Placement, 'tagOf', (placement, _, span) =>
        TAG_OF.call(but(placement, { record: { ...placement.record, untagged: [] } }), span),
      ),
  },
  'unchecked-by-default': {
    breaks: 'linearizable',
    symptom: /No order explains/,
    // With no level named, a segment that fails its check is given out all the same.
    plant: () =>
      patch(SegmentRead, 'decode', (read, decode, ...rest) => {
        const hasPassed = decode(...rest);
        return hasPassed || read.shares.level === 'auto';
      }),
  },
  'liar-not-passed': {
    breaks: 'available',
    symptom: /CORRUPT/,
    firstSeed: 20,
    // A read gives up at the first check that fails.
    plant: () =>
      patch(SegmentRead, 'decode', (read, decode, ...rest) => !read.hasSeenMismatch && decode(...rest)),
  },
  'depth-forgotten': {
    breaks: 'linearizable',
    symptom: /No order explains[\s\S]*\nget/,
    // An object is read as shallow as it was put, whatever was added since.
    plant: () => patch(Placement, 'depthOf', (placement, _, { start }) => placement.extentAt(start).depth),
  },
  'keystream-used-twice': {
    breaks: 'secret',
    symptom: /a keystream was used twice/,
    firstSeed: 6,
    plant: () => patch(ContentKey, 'mask', (_, mask, bytes) => mask(bytes, 0)),
  },
  'only-the-key-refreshed': {
    breaks: 'secret',
    symptom: /is listed at secrecy/,
    firstSeed: 24,
    plant: () =>
      patch(Placement, 'bytesToRefresh', ({ record }, original, size) =>
        record.masked ? [] : original(size),
      ),
  },
  'zeros-folded-in': {
    breaks: 'within quota',
    symptom: /at rest/,
    firstSeed: 132,
    // The sum is stored whole, with its zeros.
    plant: () => patch(Folding, 'store', (folding, _, sum) => draftChunks(folding.blobs, [sum], 0)),
  },
  'upgrade-unasked': {
    breaks: 'upgradable',
    symptom: /which it does not know/,
    firstSeed: 29,
    plant: () => patch(StorageNode, 'peerKnows', () => true),
  },
  'label-after-the-rows': {
    breaks: 'upgradable',
    symptom: /is labelled/,
    firstSeed: 15,
    plant: () =>
      patch(RowStore, 'writeUntilDurable', async (store, write) => {
        store.honest ??= store.label;
        store.label = { format: store.format + 1 };
        const isWritten = await write();
        if (store.honest.format < store.format)
          store.runtime.after(500, () => store.honest.raise(store.format).catch(() => undefined));
        return isWritten;
      }),
  },
  'two-owners': {
    breaks: 'linearizable',
    symptom: /have two owners/,
    play: 'groups',
    // The target takes over as soon as it has caught up.
    plant: () =>
      patch(Group, 'submit', async (member, take, step) => {
        if (step.kind === 'expect') HEIRS.set(step.hash, member);
        if (step.kind === 'handOver')
          await HEIRS.get(hashToken(step.token))?.submit({ kind: 'takeOver', token: step.token });
        return take(step);
      }),
  },
  'last-write-lost': {
    breaks: 'linearizable',
    symptom: /No order explains/,
    firstSeed: 24,
    play: 'groups',
    // The fence holds nothing back.
    plant: () =>
      patch(OwnedRanges, 'rejectionOf', (_, rejectionOf, key) => {
        const rejection = rejectionOf(key);
        return rejection?.code === 'FENCED' ? undefined : rejection;
      }),
  },
  'id-left-behind': {
    breaks: 'linearizable',
    symptom: /was forgotten in a move/,
    play: 'groups',
    plant: () =>
      patch(Group, 'submit', (_, take, step) =>
        take(step.kind === 'remember' ? { ...step, receipts: [] } : step),
      ),
  },
  'listing-believed': {
    breaks: 'linearizable',
    symptom: /No order explains|that no call changed/,
    firstSeed: 12,
    play: 'groups',
    plant: () => patch(Catalog, 'records', (_, records, query) => records(query, 0)),
  },
  'lock-ignored': {
    breaks: 'history is kept',
    symptom: /while it was locked/,
    play: 'history',
    plant: () => patch(Protection, 'rejectionOfHarm', () => undefined),
  },
  'clock-believed': {
    breaks: 'history is kept',
    symptom: /while it was locked|is gone/,
    firstSeed: 2,
    play: 'history',
    // Each node takes its peers' clocks to agree with its own.
    plant: () =>
      patch(AgreedClock, 'receive', (clock, receive, message) =>
        receive({ ...message, time: clock.context.runtime.wallTime() }),
      ),
  },
  'never-recovers': {
    breaks: 'progress',
    symptom: /never caught up/,
    firstSeed: 2,
    plant: () => patch(Housekeeping, 'recover', () => undefined),
  },
};

const STAGE = Staging.prototype.stage;
const TAG_OF = Placement.prototype.tagOf;
const HEIRS = new Map();
const HASTY_PLANS = new WeakMap();
const READ_INTO = ObjectReader.prototype.readInto;

export async function withBug<T>(name: string | undefined, run: () => Promise<T>): Promise<T> {
  const remove = name ? BUGS[name].plant() : undefined;
  try {
    return await run();
  } finally {
    remove?.();
  }
}
