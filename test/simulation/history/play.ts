// A versioned bucket in a store of groups. Its keys move in the storm, and the nodes' clocks jump.
import { LATEST_FORMAT, SYSTEM_KEY } from '@rdcds/protocol';
import { Callers } from '../callers.js';
import { Movers } from '../groups/movers.js';
import { GroupedStore, NO_LIARS, NO_REFEREE } from '../groups/store.js';
import { Storm } from '../storm.js';
import type { Cluster } from '../world/cluster.js';
import { YEAR_MS } from '../world/process.js';
import type { World } from '../world/world.js';
import { Ledger } from './ledger.js';
import { BUCKET, HistoryWorkload, HOUR_MS, KEYS, OUTSIDE, RULES } from './workload.js';

const BOUNDARIES = ['', 'h/', 'h/b', 'h/n', 'i', null];

export async function playHistory(world: World): Promise<void> {
  const { random, scenario, scheduler } = world;
  const grouped = new GroupedStore(world);
  const { clusters, leastShape, hosts } = grouped;
  Object.assign(scenario, { shape: leastShape, firstFormat: LATEST_FORMAT, verify: 0, liars: 0 });
  // A cluster has no way to know the time if its clocks are wrong from the very start.
  for (const cluster of clusters) cluster.world.scenario.badClockRate = 0;
  const callers = new Callers(clusters[0], NO_REFEREE, (slot) => grouped.newClient(slot));
  const ledger = new Ledger(world);
  const workload = new HistoryWorkload(world, callers, ledger);
  const movers = new Movers(grouped, BOUNDARIES, workload);

  await grouped.start();
  await grouped.newClient(0).store.setBucketSettings(BUCKET, { lock: {}, rules: RULES });
  await grouped.addGroups();
  const storms = clusters.map((cluster) => new Storm(cluster, callers, NO_LIARS));
  const clockFaults = clusters.map(clockFaultOf);
  const faultRate = random.pick([0, 0.15, 0.3, 0.6]);
  for (let beat = 0; beat < scenario.beats; beat++) {
    await scheduler.sleep(random.spread(20, 900) + (workload.running > 8 ? 400 : 0));
    for (let calls = random.between(2, 5); calls > 0; calls--) void workload.launch();
    movers.sometimesLaunch();
    if (random.chance(0.3)) random.pick(clockFaults)();
    if (random.chance(faultRate)) random.pick(storms).strike();
  }
  await scheduler.sleep(random.spread(50, 500));
  for (const storm of storms) storm.end();
  for (const { process } of hosts) if (process) process.wallOffsetMs = 0;
  world.trace?.('the faults stop');
  await grouped.untilCalm(workload);

  const { store, growth } = grouped.newClient(0);
  const isHarmed = hosts.some((host) => host.isHarmed);
  if (isHarmed) await store.repair();
  const options = { secrecy: leastShape.slack, verify: isHarmed ? 0 : undefined };
  await growth
    .move(random.between(1, clusters.length), { from: '', until: null }, options)
    .catch((error) => world.fail('progress', `a move failed in the calm: ${error.stack}`));
  for (const version of ledger.versions) await ledger.check(store, version);
  await ledger.checkListing(store, KEYS);

  await store.delete(OUTSIDE);
  const removable = [];
  for await (const version of store.listVersions({ prefix: `${BUCKET}/` })) removable.push(version);
  for (const { key, versionId, lock } of removable)
    if (lock?.mode !== 'compliance') await store.delete(key, { versionId, bypassGovernance: true });
  await world.until('within quota', () => hosts.map(strayShareOf).find(Boolean), 20_000);
}

/** Any number of clocks may jump by a year, or else one clock by hours. Neither may end a lock or expire a version. */
function clockFaultOf({ hosts, world }: Cluster): () => void {
  const { random } = world;
  const isByHours = hosts.length > 1 && random.chance(0.5);
  const erratic = hosts[random.below(hosts.length)];
  return () => {
    world.count('faults', 'clocks jumped');
    const offsetMs = random.pick(
      isByHours ? [2 * HOUR_MS, 2 * HOUR_MS, -2 * HOUR_MS, 0] : [YEAR_MS, -YEAR_MS, 0],
    );
    const jumping = isByHours ? [erratic] : hosts.filter(() => random.chance(0.7));
    world.trace?.(`fault: the clocks of ${jumping.map(({ name }) => name)} are off by ${offsetMs} ms`);
    for (const { process } of jumping) if (process) process.wallOffsetMs = offsetMs;
  };
}

/** At the end, only what a compliance lock covered may take space. */
function strayShareOf({ node, name }): string | undefined {
  for (const [, { key, created }] of node.shares.index.shares.rows()) {
    const record = key !== SYSTEM_KEY && node.catalog.recordOfContent(key, created);
    if (record !== false && !record) return `${name} holds a share of ${key} that no record names`;
  }
}
