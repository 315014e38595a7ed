// Runs a keeper for each group of a store, and follows the config as groups come and go.
import { sleep, unlessAborted } from '@rdcds/platform';
import { DAY_MS, hasCode, RdcdsError } from '@rdcds/protocol';
import type { KeeperEvent, KeepOptions } from '../api/upkeep.js';
import { Bandwidth } from '../calls/bandwidth.js';
import { keepCluster } from '../upkeep/keeper/keeper.js';
import type { Group } from './group.js';
import type { Router } from './router.js';

const DEFAULT_SCRUB_EVERY_MS = 30 * DAY_MS;

/** Resolves once it is stopped. It rejects only if no waiting can help, as when the credential is not an admin's. */
export async function keepAll(router: Router, options: KeepOptions): Promise<void> {
  const { signal, scrubEveryMs = DEFAULT_SCRUB_EVERY_MS } = options;
  const { runtime, epochMs } = router.first.client.cluster;
  const bandwidth = new Bandwidth(runtime, options.bytesPerSecond);
  const keepers = new Map<Group, { stop: AbortController; ended: Promise<void> }>();
  const lastWaits = new Map<Group, string>();
  let fatal: unknown;

  function tell(group: Group, event: KeeperEvent): void {
    // An outage gives the same error again and again, and is told once.
    if (event.type === 'waiting' && lastWaits.get(group) === event.message) return;
    if (event.type === 'waiting') lastWaits.set(group, event.message);
    else lastWaits.delete(group);
    const number = router.numberOf(group);
    options.onEvent?.({ ...event, ...(number !== undefined && { group: number }) });
  }

  async function keep(group: Group, stopped: AbortSignal): Promise<void> {
    try {
      if (router.groups.length > 1) await unlessAborted(stopped, group.refreshTable());
      await keepCluster(group.client, {
        signal: stopped,
        bandwidth,
        scrubEveryMs,
        onEvent: (event) => tell(group, event),
      });
    } catch (error) {
      if (stopped.aborted || router.isClosed || !router.groups.includes(group)) return;
      // A later group may only not have got the credential yet, and an old format passes with `upgrade`.
      const isRefused = hasCode(error, 'UNAUTHORIZED', 'FORBIDDEN') && !error.details.neededFormat;
      if (!(error instanceof RdcdsError) || (isRefused && group === router.first)) fatal ??= error;
      else tell(group, { type: 'waiting', message: error.message });
    }
  }

  try {
    while (!signal?.aborted && !router.isClosed && !fatal) {
      await router.followConfig();
      for (const group of router.groups.filter((one) => !keepers.has(one))) {
        const stop = new AbortController();
        keepers.set(group, { stop, ended: keep(group, stop.signal).then(() => void keepers.delete(group)) });
      }
      await unlessAborted(signal, sleep(runtime, epochMs)).catch(() => undefined);
    }
  } finally {
    for (const { stop } of keepers.values())
      stop.abort(new RdcdsError('UNAVAILABLE', 'The keeper has stopped.'));
    await Promise.all([...keepers.values()].map(({ ended }) => ended));
  }
  if (fatal) throw fatal;
}
