import { within } from '@rdcds/platform';
import { MIN_SERVED_FORMAT } from '@rdcds/protocol';
import type { NodeContext } from '../context.js';
import type { Replica } from '../replication/replica.js';
import type { ShareStore } from '../shares/share-store.js';

/** This is less than the one second that a Kubernetes probe waits by default. */
const CHECK_LIMIT_MS = 800;
const REUSE_MS = 250;

/** Every reason why a running node may not be ready, with the most serious first. */
export const PROBLEMS = {
  disk_refuses: 'its disk refuses writes',
  disk_hangs: 'its disk does not answer',
  recovering: 'it is finding out what it lacks',
  no_leader: 'it knows no leader',
  behind: 'it has not caught up with a quorum',
} as const;

export type Problem = keyof typeof PROBLEMS;

/** Decides whether a node is ready to serve. `status`, `/ready` and the metrics all ask here, so that they agree. */
export class Readiness {
  private latest: { isCaughtUp: Promise<boolean>; untilMs: number } | undefined;

  constructor(
    private readonly context: NodeContext,
    private readonly replica: Replica,
    private readonly shares: ShareStore,
  ) {}

  get diskProblem(): Problem | undefined {
    if (!this.context.isDiskStalled) return undefined;
    return this.context.store.isRefused ? 'disk_refuses' : 'disk_hangs';
  }

  get isRecovering(): boolean {
    return this.replica.raft.recovering || this.shares.audit.isUnreconciled;
  }

  /** Returns why the node is not ready, or undefined if it is. */
  async problem(): Promise<Problem | undefined> {
    if (this.diskProblem) return this.diskProblem;
    if (this.isRecovering) return 'recovering';
    if (this.replica.raft.leader === null) return 'no_leader';
    return (await this.isCaughtUp()) && this.context.catalog.format >= MIN_SERVED_FORMAT
      ? undefined
      : 'behind';
  }

  /** `/ready` needs no token, so callers share a recent answer, and cannot flood the quorum with reads. */
  private isCaughtUp(): Promise<boolean> {
    const { runtime } = this.context;
    if (this.latest && runtime.now() < this.latest.untilMs) return this.latest.isCaughtUp;
    const passed = this.replica.barrier().then(
      () => true,
      () => false,
    );
    const isCaughtUp = within(runtime, CHECK_LIMIT_MS, passed).then((result = false) => {
      latest.untilMs = runtime.now() + (result ? REUSE_MS : 0);
      return result;
    });
    const latest = { isCaughtUp, untilMs: Number.POSITIVE_INFINITY };
    this.latest = latest;
    return isCaughtUp;
  }
}
