import { type FieldName, type NodeSet, planUpdate } from '@rdcds/coding';
import type { Run } from '@rdcds/protocol';
import { asFault } from '../cluster/faults.js';
import { Roster } from '../cluster/roster.js';
import { forEachConcurrently, WINDOW } from '../concurrency.js';
import type { Session } from '../session.js';
import type { Task } from '../task.js';
import type { Attempt } from './attempt.js';
import type { Piece } from './pieces.js';
import type { SecrecyPolicy } from './secrecy.js';

export interface Increment {
  field: FieldName;
  pieces: Iterable<Piece> | AsyncIterable<Piece>;
  totalBytes: number | undefined;
  /** Changes a piece's message before it is coded. */
  prepare?(piece: Piece): Promise<void>;
}

/** The nodes have dropped what was staged, because the attempt was not renewed in time. */
export class UploadExpired extends Error {}

/** Codes an increment and stages it, segment by segment, on the nodes that are up. */
export class Upload {
  /** Exactly which staged data counts. */
  readonly runs: Run[] = [];
  /** The lowest secrecy among `runs`. */
  secrecy: number;
  private readonly finished = new Map<number, Run>();

  constructor(
    private readonly session: Session,
    private readonly task: Task,
    private readonly attempt: Attempt,
    private readonly policy: SecrecyPolicy,
  ) {
    this.secrecy = policy.secrecyWith(new Set());
  }

  /** Resolves to the number of bytes. */
  async send({ field, pieces, totalBytes, prepare }: Increment): Promise<number> {
    let bytes = 0;
    let nextSegment: number | undefined;
    await forEachConcurrently(pieces, WINDOW, async (piece) => {
      const segment = this.session.layout.segmentOf(piece.firstStripe);
      nextSegment ??= segment;
      await prepare?.(piece);
      this.finished.set(
        segment,
        await this.session.withSegmentSlot(piece.stripes, () => this.stage(field, piece)),
      );
      nextSegment = this.collectRuns(nextSegment);
      piece.release();
      bytes += piece.end - piece.start;
      this.task.progress(piece.end - piece.start, totalBytes);
    });
    // Nothing to send is no way around the thresholds.
    if (bytes === 0) await new Roster(this.session, this.task, this.policy.need, 0).settle();
    return bytes;
  }

  private async stage(field: FieldName, piece: Piece): Promise<Run> {
    const { session, task, policy } = this;
    const { firstStripe, stripes } = piece;
    const roster = new Roster(session, task, policy.need, stripes);
    for (let round = 0; ; round++) {
      await session.pacing.admit(piece.message.length);
      const dropouts = await roster.settle();
      const secrecy = policy.secrecyWith(dropouts);
      policy.lowestSent = Math.min(policy.lowestSent, secrecy);
      const plan = planUpdate(session.shape, dropouts, secrecy);
      const shares = session.codec(field).encode(piece.message, dropouts, secrecy, session.pool.take);
      const participants = nodesOutside(dropouts, session.shape.nodes);
      let isComplete = true;
      await Promise.all(
        participants.map((node) => {
          const chunk = {
            firstStripe,
            stripes,
            columns: plan.columns[node] ?? [],
            bytes: shares[node] as Uint8Array,
          };
          return this.attempt.stage(node, field, round, chunk).catch((error: unknown) => {
            const fault = asFault(error);
            // The log says so, and so will every other node.
            if (fault.code === 'GONE') throw new UploadExpired();
            roster.exclude(node, fault);
            isComplete = false;
          });
        }),
      );
      if (!isComplete) continue;
      task.book(plan, stripes, dropouts);
      this.secrecy = Math.min(this.secrecy, secrecy);
      return { segment: session.layout.segmentOf(firstStripe), count: 1, round, participants };
    }
  }

  /** Moves the segments that are done without a gap from `segment` on into `runs`. Returns the first gap. */
  private collectRuns(segment: number): number {
    for (let next = segment; ; next++) {
      const run = this.finished.get(next);
      if (!run) return next;
      this.finished.delete(next);
      const last = this.runs.at(-1);
      if (last?.round === run.round && last.participants.join() === run.participants.join()) last.count++;
      else this.runs.push(run);
    }
  }
}

function nodesOutside(dropouts: NodeSet, nodes: number): number[] {
  return Array.from({ length: nodes }, (_, node) => node).filter((node) => !dropouts.has(node));
}
