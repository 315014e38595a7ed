// Lets one client at a time do a job. The claim is in the catalog, and runs out soon after its holder has gone.
import { setMaxListeners } from 'node:events';
import { every, sleep, unlessAborted, within } from '@rdcds/platform';
import { CLAIM_EPOCHS, type Job, type KeeperProgress, type Outcome, RdcdsError } from '@rdcds/protocol';
import type { ShareContext } from '../shares/context.js';

const RENEW_EVERY_EPOCHS = CLAIM_EPOCHS / 3;
/** How long a holder that is done waits to hand the claim back. It runs out by itself otherwise. */
const RELEASE_WAIT_MS = 2000;

export interface Claim {
  /** Aborts when the caller's signal does, when another client has taken the claim, and when the work has ended. */
  signal: AbortSignal;
  /** The catalog's answer when it granted the claim. */
  granted: Outcome;
  /** If the keeper sets this, every renewal stores what it returns. */
  progress?: () => KeeperProgress;
  renew(): void;
}

export interface ClaimOptions {
  signal?: AbortSignal | undefined;
  /** Called once, if another client has the claim. */
  onWait?: (() => void) | undefined;
}

/** Waits until the job is free, and holds its claim while `work` runs. */
export async function withClaim<T>(
  { cluster, catalog }: Pick<ShareContext, 'cluster' | 'catalog'>,
  job: Job,
  { signal, onWait }: ClaimOptions,
  work: (claim: Claim) => Promise<T>,
): Promise<T> {
  const { runtime, epochMs } = cluster;
  const holder = runtime.nonce();
  const ask = (isLast: boolean, progress?: KeeperProgress): Promise<Outcome> =>
    catalog.submitUpkeep({ kind: 'claim', job, holder, isLast, ...(progress && { progress }) });

  let granted = await unlessAborted(signal, ask(false));
  if (granted.rejection) onWait?.();
  while (granted.rejection) {
    await unlessAborted(signal, sleep(runtime, epochMs));
    granted = await unlessAborted(signal, ask(false));
  }

  const ending = new AbortController();
  const end = (): void => ending.abort(signal?.reason);
  setMaxListeners(0, ending.signal);
  signal?.addEventListener('abort', end);
  let [renewing, isRenewalWaiting] = [Promise.resolve(), false];
  const claim: Claim = {
    signal: ending.signal,
    granted,
    // Renewals take turns, so that older progress never overwrites newer.
    renew() {
      if (isRenewalWaiting) return;
      isRenewalWaiting = true;
      renewing = renewing.then(async () => {
        isRenewalWaiting = false;
        // A renewal that fails is not the end: the claim stays this client's until another takes it.
        const outcome = ending.signal.aborted
          ? undefined
          : await ask(false, claim.progress?.()).catch(() => undefined);
        if (outcome?.rejection)
          ending.abort(new RdcdsError('CONFLICT', 'Another client has taken this job over.'));
      });
    },
  };
  const stopRenewing = every(runtime, RENEW_EVERY_EPOCHS * epochMs, claim.renew);
  try {
    return await work(claim);
  } finally {
    stopRenewing();
    signal?.removeEventListener('abort', end);
    ending.abort(new RdcdsError('UNAVAILABLE', 'The job has ended.'));
    const released = renewing.then(() => ask(true, claim.progress?.())).catch(() => undefined);
    await within(runtime, RELEASE_WAIT_MS, released);
  }
}
