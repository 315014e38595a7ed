import { LATEST_FORMAT } from '@rdcds/protocol';
import { Callers } from './callers.js';
import { Calm } from './checks/calm.js';
import { Referee } from './checks/referee.js';
import { Space } from './checks/space.js';
import { playGroups } from './groups/play.js';
import { playHistory } from './history/play.js';
import { Liars } from './liars.js';
import { describeScenario } from './scenario.js';
import { Storm } from './storm.js';
import { Workload } from './workload.js';
import { Cluster } from './world/cluster.js';
import { sharePrograms } from './world/shared-programs.js';
import { type Counts, type Violation, World } from './world/world.js';

const MAX_EVENTS = 2_000_000;

export const PLAYS = { cluster: playCluster, groups: playGroups, history: playHistory };
export type Play = keyof typeof PLAYS;

sharePrograms();

export interface Report {
  violation: Violation | undefined;
  counts: Counts;
  simulatedMs: number;
  events: number;
  digest: number;
}

/** Runs one seed. Runs must not overlap, since each listens for the process's unhandled rejections. */
export async function simulate(
  seed: number,
  print?: (line: string) => void,
  play: Play = 'cluster',
): Promise<Report> {
  const world = new World(seed, print);
  const { scheduler } = world;
  const onError = (error: unknown): void => world.fail('no internal error', `${(error as Error).stack}`);
  process.on('unhandledRejection', onError);
  let isComplete = false;
  PLAYS[play](world).then(() => {
    isComplete = true;
    scheduler.stop();
  }, onError);
  await scheduler.run(MAX_EVENTS).catch(onError);
  process.off('unhandledRejection', onError);
  if (!isComplete) world.fail('progress', `the run did not end in ${MAX_EVENTS} events`);
  const { violation, counts, digest } = world;
  return { violation, counts, digest, simulatedMs: scheduler.nowMs, events: scheduler.events };
}

async function playCluster(world: World): Promise<void> {
  const { random, scenario, scheduler } = world;
  world.trace?.(describeScenario(scenario));
  const referee = new Referee(world);
  const cluster = new Cluster(world, referee);
  const callers = new Callers(cluster, referee);
  const workload = new Workload(world, callers);
  const liars = new Liars(world, referee.shares);
  const calm = new Calm(cluster, callers, workload, liars);
  const space = new Space(cluster, referee.shares);

  await Promise.all(cluster.hosts.map((host) => host.format()));
  await calm.checkProgress();
  for (const key of scenario.keys) workload.launch(key, 'put');
  workload.launch('', 'createVector');
  workload.launch('', 'createBucket');

  for (let act = 0; act < scenario.acts; act++) {
    const storm = new Storm(cluster, callers, liars);
    if (act > 0) callers.startOver(scenario.verify);
    const faultRate = random.pick([0.4, 0.7, 1]);
    for (let beat = 0; beat < scenario.beats; beat++) {
      // Calls that are stuck only pile up, so let the cluster get somewhere first.
      await scheduler.sleep(random.spread(20, 500) + (workload.running > 6 ? 400 : 0));
      const key = random.pick(scenario.keys);
      for (let calls = random.between(1, 4); calls > 0; calls--) workload.launch(key);
      if (scenario.firstFormat < LATEST_FORMAT && random.chance(0.2)) workload.launch('', 'upgrade');
      if (random.chance(faultRate)) storm.strike();
    }
    await scheduler.sleep(random.spread(50, 500));
    storm.end();
    world.trace?.('the faults stop');
    await calm.checkProgress();
    callers.checkHistory();
    // A named level is more than the nodes that are left up in the calm could meet.
    callers.startOver(scenario.verify === 'auto' ? 'auto' : 0);
    await calm.checkUpgrade();
    await space.checkAtRest();
    await calm.checkRepair();
    await calm.checkUploads();
    await calm.checkListing();
    await calm.checkThresholds();
    if (random.chance(scenario.compact ? 0.7 : 0.15)) await calm.checkRefresh();
    await calm.checkBlackout();
    if (scenario.liars > 0) await calm.checkVerified();
  }
  await calm.deleteAll();
  callers.checkHistory();
  await space.checkAtRest();
}
