// Every change of bytes is an increment, which the nodes add to their shares. This codes an increment and stages it,
// segment by segment, on the nodes that are up. If a node fails, that segment is coded again without it, in a new round.
// So is a masked segment if a node is slow. It has no noise to lose, where any other would lose secrecy.
import { type Columns, type FieldName, type NodeSet, planUpdate } from '@rdcds/coding';
import type { ByteRanges, Run } from '@rdcds/protocol';
import { forEachConcurrently, WINDOW } from '../calls/concurrency.js';
import type { Task } from '../calls/task.js';
import { DropoutTracker } from '../connecting/dropout-tracker.js';
import { type Fault, RefusalTally } from '../connecting/faults.js';
import { withSlow } from '../connecting/speeds.js';
import type { ShareContext } from '../shares/context.js';
import { type Attempt, attemptExpired } from './attempt.js';
import type { Piece } from './pieces.js';
import type { SecrecyPolicy } from './secrecy.js';

export interface Increment {
  field: FieldName;
  pieces: Iterable<Piece> | AsyncIterable<Piece>;
  totalBytes: number | undefined;
  /** Its `key` piece holds tags. */
  hasTags?: boolean;
  /** Called for each piece before it is coded. It may change the piece's message. */
  prepare?(piece: Piece): Promise<void>;
}

export class Stager {
  /** The lowest secrecy of any staged segment. Masked ones do not count, since they are as secret as their key. */
  secrecy: number;
  /** The greatest depth (dropouts plus secrecy) of any staged segment of data. Undefined until there is one. */
  depth: number | undefined;
  isCompact = false;
  /** If there are tags: the lowest secrecy at which their key was sent, in whichever round. */
  tagSecrecy: number | undefined;
  /** The object's bytes that the increment covers. */
  touched: ByteRanges = [];
  private readonly finished: Run[] = [];
  private readonly refusals: RefusalTally;
  private readonly expiredOn = new Set<number>();
  private joinedRuns = 0;

  constructor(
    private readonly context: ShareContext,
    private readonly task: Task,
    private readonly attempt: Attempt,
    private readonly policy: SecrecyPolicy,
  ) {
    this.secrecy = policy.secrecyWith(new Set());
    this.refusals = new RefusalTally(context.cluster.liars);
  }

  /** For the commit: which round of each segment counts, and which nodes have it. */
  get runs(): Run[] {
    return this.joinRuns();
  }

  /** Resolves to the increment's length in bytes, once every segment is on the nodes' disks. */
  async stage({ field, pieces, totalBytes, hasTags, prepare }: Increment): Promise<number> {
    const { cluster, coder } = this.context;
    if (hasTags) this.tagSecrecy = this.secrecy;
    let [start, bytes] = [Number.POSITIVE_INFINITY, 0];
    const { window = cluster.window } = this.task;
    // A burst holds half a full window, which a narrower one has no room for.
    const paced = Symbol.asyncIterator in pieces && window >= WINDOW ? coder.inBursts(pieces) : pieces;
    await forEachConcurrently(paced, window, async (piece) => {
      await prepare?.(piece);
      const run = await coder.withSegmentSlot(piece.stripes, () => this.stageSegment(field, piece));
      // Neighbouring runs are joined now and then, so that memory does not grow with the object.
      if (this.finished.push(run) > 2 * this.joinedRuns + WINDOW) this.joinRuns();
      piece.release();
      if (piece.kind === 'key') return;
      start = Math.min(start, piece.start);
      bytes += piece.end - piece.start;
      this.task.progress(piece.end - piece.start, totalBytes);
    });
    // An empty change sends no share. It must still fail when too few nodes are up, as any other would.
    if (bytes === 0) await this.newTracker(0).choose();
    else this.touched = [[start, bytes]];
    return bytes;
  }

  private async stageSegment(field: FieldName, piece: Piece): Promise<Run> {
    const { task, policy } = this;
    const { cluster, coder } = this.context;
    const { shape, speeds } = cluster;
    const { firstStripe, stripes } = piece;
    const tracker = this.newTracker(stripes);
    const isMasked = piece.kind === 'masked';
    // A few bytes take a slow node little longer than the key does, which it must have anyway.
    const maxLeftOut = isMasked && piece.message.length > coder.layout.smallBytes ? shape.slack : 0;
    for (let round = 0; ; round++) {
      await coder.pace(piece.message.length, piece.kind === 'key');
      const down = await tracker.choose();
      const dropouts = withSlow(down, speeds.slowAt('upload'), maxLeftOut);
      const secrecy = isMasked ? 0 : policy.secrecyWith(dropouts);
      if (!isMasked) task.lowestSecrecySent = Math.min(task.lowestSecrecySent, secrecy);
      if (piece.kind === 'key' && this.tagSecrecy) this.tagSecrecy = Math.min(this.tagSecrecy, secrecy);
      const plan = planUpdate(shape, dropouts, secrecy);
      const shares = coder.codec(field).encode(piece.message, dropouts, secrecy, coder.pools.wire.take);
      const participants = cluster.nodesOutside(dropouts);
      let [isComplete, isOver] = [true, false];
      const stageOn = (node: number): Promise<boolean> => {
        const chunk = {
          firstStripe,
          stripes,
          columns: plan.columns[node] as Columns,
          bytes: shares[node] as Uint8Array,
        };
        return this.attempt.stage(node, field, round, chunk, { isWanted: () => !isOver }).then(
          () => {
            coder.pools.wire.give(chunk.bytes);
            return true;
          },
          (error: unknown) => {
            if (!isOver) tracker.exclude(node, this.asFault(node, error));
            isComplete = false;
            return false;
          },
        );
      };
      const calls = new Map(participants.map((node) => [node, stageOn(node)]));
      const late =
        maxLeftOut > 0
          ? await speeds.race('upload', calls, maxLeftOut - dropouts.size)
          : await Promise.all(calls.values()).then(() => []);
      isOver = true;
      for (const node of late) cluster.dropUnwanted(node, 'stage');
      if (!isComplete || late.length > 0) continue;
      task.noteTransfer(plan, stripes, dropouts, down);
      this.noteStaged(piece, dropouts, secrecy);
      return { segment: coder.layout.segmentOf(firstStripe), count: 1, round, participants };
    }
  }

  private newTracker(stripes: number): DropoutTracker {
    return new DropoutTracker(this.context.cluster, this.task, () => this.policy.requirement, stripes);
  }

  private asFault(node: number, error: unknown): Fault {
    const fault = this.refusals.asFault(node, error);
    // An attempt expires on all nodes at once. If only one says that it has, that node is lying, and is left out.
    if (fault.code === 'GONE' && this.expiredOn.add(node).size > this.context.cluster.liars)
      throw attemptExpired();
    return fault;
  }

  private noteStaged({ kind }: Piece, dropouts: NodeSet, secrecy: number): void {
    if (kind === 'masked') this.isCompact = true;
    else this.secrecy = Math.min(this.secrecy, secrecy);
    if (kind !== 'key') this.depth = Math.max(this.depth ?? 0, dropouts.size + secrecy);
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
