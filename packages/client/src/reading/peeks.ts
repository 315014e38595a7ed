// A read begins by asking every node for the key's record, and for its share too if the read turns out to be small. No node
// asks another, so that takes one round trip.
//
// Every acknowledged change is in the logs of a quorum, and a node answers only once it has applied what its log has for
// the key. So a record is linearizable if the nodes that give it include an honest member of every quorum. See Charapko,
// Ailijiang and Demirbas, "Linearizable Quorum Reads in Paxos".
import { countColumns, LANE_BYTES, type NodeSet, planRead } from '@rdcds/coding';
import { deferred } from '@rdcds/platform';
import { type Answer, type Call, type ObjectRecord, type Placement, quorumOf } from '@rdcds/protocol';
import type { Task } from '../calls/task.js';
import type { Received } from '../connecting/channel.js';
import type { Cluster } from '../connecting/cluster.js';
import { type Level, recordLevel, shareLevel, spareNodes } from '../connecting/levels.js';
import { contradicts } from '../connecting/question.js';
import { withSlow, workOfRead } from '../connecting/speeds.js';
import type { Fetched } from './object-shares.js';

/** How long a read waits for an overloaded node that it could do without. */
export const BRIEF_BUSY_MS = 1000;

type Peeked = Received<NonNullable<Answer<'peek'>>>;
type Wanted = Pick<Call<'peek'>, 'key' | 'vector' | 'start' | 'end'>;

/** The shares that came with the record. */
export interface PeekedShares {
  /** By the first stripe of their range, and then by node. */
  chunks: Map<number, Map<number, Fetched>>;
  /** The nodes that were left out or not waited for, because they are slow. */
  slow: number[];
}

interface Claim {
  record: ObjectRecord | null;
  nodes: number[];
}

export class Peeks {
  private readonly calls = new Map<number, Promise<boolean>>();
  private readonly answers = new Map<number, Peeked>();
  /** By the record as JSON, whose fields have the order of its schema. That is much cheaper than a deep comparison. */
  private readonly claims = new Map<string, Claim>();
  private readonly verdict = deferred<{ record: ObjectRecord | null } | undefined>();
  private readonly startedMs: number;
  private readonly slow: number[];
  private readonly plan: { dropouts: NodeSet; verify: number; maxSlow: number } | undefined;
  private readonly neededNodes: number;
  private unanswered = 0;
  private mostAlike = 0;
  private hasEnded = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly task: Task,
    private readonly wanted: Wanted,
    level: Level,
  ) {
    const { shape, runtime, suspects } = cluster;
    this.startedMs = runtime.now();
    this.slow = cluster.speeds.slowToRead;
    this.neededNodes = this.nodesNeededAt(level);
    const faults = new Map(suspects);
    cluster.recentRefusals.reads.addTo(faults, 0, this.startedMs);
    const verify = Math.min(shareLevel(shape, level), spareNodes(shape) - faults.size);
    if (verify >= (level === 'auto' ? 0 : level)) {
      const maxLeftOut = spareNodes(shape) - verify;
      const dropouts = withSlow(new Set(faults.keys()), this.slow, maxLeftOut);
      this.plan = { dropouts, verify, maxSlow: maxLeftOut - faults.size };
    }
    const plan = this.plan && { dropouts: [...this.plan.dropouts], verify };
    const call = { id: task.id, applied: cluster.latestVersion, plan, ...wanted };
    // Slow nodes are asked too, for the record alone. That shows when they are quick again.
    const nodes = cluster.nodesOutside(new Set(suspects.keys()));
    for (const node of nodes) this.calls.set(node, this.ask(node, call));
    if (nodes.filter((node) => !this.slow.includes(node)).length < this.neededNodes)
      this.verdict.resolve(undefined);
  }

  /** Resolves to undefined if too few nodes give the same record. It must then be looked up through the leader. */
  get agreed(): Promise<{ record: ObjectRecord | null } | undefined> {
    return this.verdict.promise;
  }

  /** Call it once the record is known, from whichever source. It waits for the shares of that record, if any are due. */
  async sharesOf(record: ObjectRecord, placement: Placement): Promise<PeekedShares | undefined> {
    const { cluster, plan, wanted } = this;
    const end = Math.min(wanted.end, record.size);
    const ranges = plan ? placement.peekedRanges(wanted.start, end) : [];
    const work = workOfRead(ranges.length > 0 ? end - wanted.start : 0);
    const senders = new Map([...this.calls].filter(([node]) => !plan?.dropouts.has(node)));
    // A node that sends no share says nothing about its rate.
    const racing = work === 'smallRead' ? this.calls : senders;
    // Those that do not race have already used up some of the nodes that the plan can spare.
    const spare = (plan?.maxSlow ?? 0) - (this.calls.size - racing.size);
    const late = cluster.speeds.race(work, racing, spare, this.startedMs);
    const slow =
      ranges.length > 0 && (await Promise.race([late, Promise.all(senders.values()).then(() => [])]));
    this.blameForgers(record);
    if (!plan || !slow) return undefined;

    const chunks: PeekedShares['chunks'] = new Map(ranges.map(({ firstStripe }) => [firstStripe, new Map()]));
    const agreeing = this.claims.get(JSON.stringify(record))?.nodes ?? [];
    for (const node of agreeing) {
      const { value, payload, release } = this.answers.get(node) as Peeked;
      let [offset, index] = [0, 0];
      for (const { firstStripe, stripes, depth } of ranges) {
        const columns =
          planRead(cluster.shape, plan.dropouts, { depth, verify: plan.verify }).columns[node] ?? [];
        const checksums = columns.length > 0 ? value.checksums[index++] : undefined;
        if (!checksums) continue;
        const bytes = payload.subarray(offset, offset + stripes * countColumns(columns) * LANE_BYTES);
        offset += bytes.length;
        // Several ranges share one buffer, so none of them may recycle it.
        const chunk = {
          firstStripe,
          stripes,
          columns,
          bytes,
          checksums,
          release: ranges.length > 1 ? keep : release,
        };
        chunks.get(firstStripe)?.set(node, chunk);
      }
    }
    return { chunks, slow: [...slow, ...this.slow.filter((node) => plan.dropouts.has(node))] };
  }

  /** Peeks that have not been sent by now never are. */
  end(): void {
    this.hasEnded = true;
  }

  /** It is at least a quorum too, whose overlap with another also allows for nodes that were rolled back unnoticed. */
  private nodesNeededAt(level: Level): number {
    const { shape } = this.cluster;
    const quorum = quorumOf(shape);
    return Math.max(quorum, shape.nodes - quorum + 1 + recordLevel(shape, level));
  }

  private async ask(node: number, call: Call<'peek'>): Promise<boolean> {
    const { meter, check } = this.task;
    this.unanswered++;
    // Whatever is wrong here, the look-up or the read that follows meets it too, and says so.
    const received = await this.cluster
      .call(node, 'peek', call, { meter, check, busyLimitMs: BRIEF_BUSY_MS, isWanted: () => !this.hasEnded })
      .catch(() => undefined);
    this.unanswered--;
    if (received?.value) this.count(node, received as Peeked);
    if (this.mostAlike + this.unanswered < this.neededNodes) this.verdict.resolve(undefined);
    return Boolean(received?.value);
  }

  private count(node: number, answer: Peeked): void {
    const { record } = answer.value;
    this.answers.set(node, answer);
    const name = JSON.stringify(record);
    const claim = this.claims.get(name) ?? { record, nodes: [] };
    this.claims.set(name, claim);
    this.mostAlike = Math.max(this.mostAlike, claim.nodes.push(node));
    if (claim.nodes.length >= this.neededNodes) this.verdict.resolve(claim);
  }

  private blameForgers(record: ObjectRecord): void {
    const forgers = [...this.claims.values()].flatMap((claim) =>
      contradicts(claim.record, record) ? claim.nodes : [],
    );
    const unknown = forgers.filter((node) => !this.task.cost.wrong.includes(node + 1));
    this.task.blame(unknown);
    for (const node of unknown) this.cluster.reportWrong(node, record.key);
  }
}

const keep = (): void => undefined;
