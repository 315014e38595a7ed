import { within } from '@rdcds/protocol';
import type { StorageNode } from '../storage-node.js';

/** Under the one second that a Kubernetes probe waits by default. */
const CHECK_LIMIT_MS = 800;
const REUSE_MS = 250;
const MAX_DISK_STALL_MS = 5000;

/** Whether a node is a full member: it votes, its disk answers, and it has all that a quorum committed. */
export class Readiness {
  private latest: { verdict: Promise<boolean>; untilMs: number } | undefined;

  constructor(private readonly node: StorageNode) {}

  /** Anyone may ask, so callers share a verdict rather than each troubling the quorum. */
  check(): Promise<boolean> {
    const { runtime } = this.node;
    if (this.latest && runtime.now() < this.latest.untilMs) return this.latest.verdict;
    const latest = { verdict: this.judge(), untilMs: Number.POSITIVE_INFINITY };
    this.latest = latest;
    return latest.verdict.finally(() => {
      latest.untilMs = runtime.now() + REUSE_MS;
    });
  }

  private async judge(): Promise<boolean> {
    const { replica, store, runtime, stopped } = this.node;
    const { leader, recovering } = replica.raft;
    if (stopped || leader === null || recovering || store.stalledMs > MAX_DISK_STALL_MS) return false;
    const caughtUp = replica.barrier().then(
      () => true,
      () => false,
    );
    return (await within(runtime, CHECK_LIMIT_MS, caughtUp)) ?? false;
  }
}
