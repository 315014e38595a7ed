import { type Chunk, type Columns, type FieldName, planUpdate } from '@rdcds/coding';
import { ATTEMPT_EPOCHS, attemptId, type ByteRanges, checksumChunk, type Run } from '@rdcds/protocol';
import type { Catalog, Keepalive } from '../cluster/catalog.js';
import type { Cluster } from '../cluster/cluster.js';
import { asFault } from '../cluster/faults.js';
import { Roster } from '../cluster/roster.js';
import type { Coder } from '../coder.js';
import { forEachConcurrently, WINDOW } from '../concurrency.js';
import type { Ids, Task } from '../task.js';
import type { Piece } from './pieces.js';
import type { SecrecyPolicy } from './secrecy.js';

export interface AttemptParts {
  cluster: Cluster;
  catalog: Catalog;
  ids: Ids;
}

/** A name under which nodes hold staged data for a while. */
export class Attempt {
  readonly id: string;
  private readonly keepalive: Keepalive;
  private hasStaged = false;

  constructor(
    private readonly parts: AttemptParts,
    private readonly task: Task,
    private readonly key: string,
  ) {
    this.id = attemptId(parts.cluster.vitals.epoch, parts.ids.next());
    this.keepalive = parts.catalog.keepAlive({ type: 'renew', key, attempt: this.id }, ATTEMPT_EPOCHS / 6);
  }

  /** Resolves once the node has the chunk on its disk. Rejects with a `Fault`. */
  async stage(node: number, field: FieldName, round: number, chunk: Chunk, sparse = false): Promise<void> {
    const { firstStripe, stripes, columns, bytes } = chunk;
    const { parts, task, key } = this;
    this.hasStaged = true;
    const call = {
      key,
      id: task.id,
      attempt: this.id,
      round,
      field,
      firstStripe,
      stripes,
      columns,
      checksums: checksumChunk(bytes, stripes),
      sparse,
    };
    await parts.cluster.call(node, 'stage', call, { payload: bytes, meter: task.meter, check: task.check });
    this.keepalive.progressed();
  }

  end(): void {
    this.keepalive.stop();
  }

  /** Frees the staged data now, and not only when the attempt expires. */
  abandon(): void {
    this.end();
    if (this.hasStaged) this.parts.catalog.sendErrand({ type: 'abort', key: this.key, attempt: this.id });
    this.hasStaged = false;
  }
}

export interface Increment {
  field: FieldName;
  pieces: Iterable<Piece> | AsyncIterable<Piece>;
  totalBytes: number | undefined;
  /** Changes a piece's message before it is coded. */
  prepare?(piece: Piece): Promise<void>;
}

/** The nodes have dropped what was staged, because the attempt was not renewed in time. */
export class AttemptExpired extends Error {}

/** Codes an increment and stages it, segment by segment, on the nodes that are up. */
export class Delivery {
  /** The lowest secrecy among `runs`, but for masked bytes, which have their key's. */
  secrecy: number;
  /** The greatest dropouts plus secrecy among them, but for keys. Undefined if there are no others. */
  depth: number | undefined;
  isCompact = false;
  /** The bytes that were coded. */
  touched: ByteRanges = [];
  private readonly finished: Run[] = [];
  private joinedRuns = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly coder: Coder,
    private readonly task: Task,
    private readonly attempt: Attempt,
    private readonly policy: SecrecyPolicy,
  ) {
    this.secrecy = policy.secrecyWith(new Set());
  }

  /** For the commit: which round of each segment counts, and on which nodes. */
  get runs(): Run[] {
    return this.joinRuns();
  }

  /** Resolves to the number of bytes. */
  async send({ field, pieces, totalBytes, prepare }: Increment): Promise<number> {
    let [start, bytes] = [Number.POSITIVE_INFINITY, 0];
    const paced = Symbol.asyncIterator in pieces ? this.coder.inBursts(pieces) : pieces;
    await forEachConcurrently(paced, WINDOW, async (piece) => {
      await prepare?.(piece);
      const run = await this.coder.withSegmentSlot(piece.stripes, () => this.sendSegment(field, piece));
      // Joined now and then, so that memory does not grow with the object.
      if (this.finished.push(run) > 2 * this.joinedRuns + WINDOW) this.joinRuns();
      piece.release();
      if (piece.kind === 'key') return;
      start = Math.min(start, piece.start);
      bytes += piece.end - piece.start;
      this.task.progress(piece.end - piece.start, totalBytes);
    });
    // An empty change needs as many nodes as any other.
    if (bytes === 0) await new Roster(this.cluster, this.task, this.policy.need, 0).dropouts();
    else this.touched = [[start, bytes]];
    return bytes;
  }

  private async sendSegment(field: FieldName, piece: Piece): Promise<Run> {
    const { cluster, coder, task, policy } = this;
    const { firstStripe, stripes } = piece;
    const roster = new Roster(cluster, task, policy.need, stripes);
    for (let round = 0; ; round++) {
      await coder.pace(piece.message.length);
      const dropouts = await roster.dropouts();
      const isMasked = piece.kind === 'masked';
      const secrecy = isMasked ? 0 : policy.secrecyWith(dropouts);
      if (!isMasked) policy.lowestSent = Math.min(policy.lowestSent, secrecy);
      const plan = planUpdate(cluster.shape, dropouts, secrecy);
      const shares = coder.codec(field).encode(piece.message, dropouts, secrecy, coder.pool.take);
      const participants = cluster.nodesOutside(dropouts);
      let isComplete = true;
      await Promise.all(
        participants.map((node) => {
          const chunk = {
            firstStripe,
            stripes,
            columns: plan.columns[node] as Columns,
            bytes: shares[node] as Uint8Array,
          };
          return this.attempt.stage(node, field, round, chunk).then(
            () => coder.pool.give(chunk.bytes),
            (error: unknown) => {
              const fault = asFault(error);
              // The attempt is over for all nodes alike, so leaving this one out would not help.
              if (fault.code === 'GONE') throw new AttemptExpired();
              roster.exclude(node, fault);
              isComplete = false;
            },
          );
        }),
      );
      if (!isComplete) continue;
      task.book(plan, stripes, dropouts);
      if (isMasked) this.isCompact = true;
      else this.secrecy = Math.min(this.secrecy, secrecy);
      if (piece.kind !== 'key') this.depth = Math.max(this.depth ?? 0, dropouts.size + secrecy);
      return { segment: coder.layout.segmentOf(firstStripe), count: 1, round, participants };
    }
  }

  private joinRuns(): Run[] {
    const runs = this.finished;
    for (const run of runs.splice(0).sort((a, b) => a.segment - b.segment)) {
      const last = runs.at(-1);
      const isAlike = last?.round === run.round && last.participants.join() === run.participants.join();
      if (isAlike && last.segment + last.count === run.segment) last.count += run.count;
      else runs.push(run);
    }
    this.joinedRuns = runs.length;
    return runs;
  }
}
