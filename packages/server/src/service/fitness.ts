import { within } from '@rdcds/platform';
import type { NodeContext } from '../context.js';
import type { Replica } from '../replication/replica.js';
import type { ShareStore } from '../shares/share-store.js';

/** Under the one second that a Kubernetes probe waits by default. */
const CHECK_LIMIT_MS = 800;
const REUSE_MS = 250;

/** Every way in which a running node can be unfit, the gravest first. */
export const AILMENTS = {
  disk_refuses: 'its disk refuses writes',
  disk_hangs: 'its disk does not answer',
  recovering: 'it is finding out what it lacks',
  no_leader: 'it knows no leader',
  behind: 'it has not caught up with a quorum',
} as const;

export type Ailment = keyof typeof AILMENTS;

/** Whether a node is a full member. `status`, `/ready` and the metrics all ask here, so that they agree. */
export class Fitness {
  private latest: { isCaughtUp: Promise<boolean>; untilMs: number } | undefined;

  constructor(
    private readonly context: NodeContext,
    private readonly replica: Replica,
    private readonly shares: ShareStore,
  ) {}

  get diskAilment(): Ailment | undefined {
    if (!this.context.isDiskStalled) return undefined;
    return this.context.store.isRefused ? 'disk_refuses' : 'disk_hangs';
  }

  get isRecovering(): boolean {
    return this.replica.raft.recovering || this.shares.audit.isUnreconciled;
  }

  /** Undefined if it is fit. */
  async ailment(): Promise<Ailment | undefined> {
    if (this.diskAilment) return this.diskAilment;
    if (this.isRecovering) return 'recovering';
    if (this.replica.raft.leader === null) return 'no_leader';
    return (await this.isCaughtUp()) ? undefined : 'behind';
  }

  /** Anyone may ask, so callers share an answer rather than each troubling the quorum. */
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
