// A store of groups, whose keys move in the storm. Movers die at any step, and two may run at once.
import { LATEST_FORMAT } from '@rdcds/protocol';
import { misleadMover } from '../../harness/lies.js';
import { isRead } from '../../linearizability/calls.js';
import { Callers } from '../callers.js';
import { Storm } from '../storm.js';
import { BUCKET, VECTOR, Workload } from '../workload.js';
import type { Cluster } from '../world/cluster.js';
import type { World } from '../world/world.js';
import { Bystanders } from './bystanders.js';
import { Movers } from './movers.js';
import { GroupedStore, NO_LIARS, NO_REFEREE } from './store.js';

const BOUNDARIES = ['', 'b/1', 'b/2', 'm/', 'm/a/p', 'm/c/o', 'v', 'z', null];

export async function playGroups(world: World): Promise<void> {
  const { random, scenario, scheduler } = world;
  const grouped = new GroupedStore(world);
  const { clusters, leastShape, hosts } = grouped;
  Object.assign(scenario, { shape: leastShape, firstFormat: LATEST_FORMAT, verify: 0, liars: 0 });
  const callers = new Callers(clusters[0], NO_REFEREE, (slot) => grouped.newClient(slot));
  const workload = new Workload(world, callers);
  const bystanders = new Bystanders(world, () => workload.bytes());
  const named = recordNamedChanges(callers);
  const newAdmin = () => grouped.newClient(0);
  const moveOptions = { secrecy: leastShape.slack };

  const untilCalm = () => grouped.untilCalm(workload);

  await grouped.start();
  await bystanders.create(newAdmin().store, leastShape.slack);
  for (const key of scenario.keys) workload.launch(key, 'put');
  workload.launch('', 'createVector');
  workload.launch('', 'createBucket');
  // The clients that run by now know only the first group.
  await grouped.addGroups();

  const movers = new Movers(grouped, BOUNDARIES, workload);
  const lookAtBystanders = async (): Promise<void> => {
    const client = random.pick(callers.clients);
    workload.running++;
    await client.unlessDead(
      bystanders.check(client.store).catch((error) => {
        if (error.code !== 'UNAVAILABLE')
          world.fail('linearizable', `an object that no call changed: ${error.stack}`);
      }),
    );
    workload.running--;
  };

  const storms = clusters.map((cluster) => new Storm(cluster, callers, NO_LIARS));
  const faultRate = random.pick([0, 0.15, 0.3, 0.6]);
  for (let beat = 0; beat < scenario.beats; beat++) {
    await scheduler.sleep(random.spread(20, 700) + (workload.running > 8 ? 400 : 0));
    const key = random.pick(scenario.keys);
    for (let calls = random.between(1, 4); calls > 0; calls--) workload.launch(key);
    movers.sometimesLaunch();
    if (random.chance(0.12)) void lookAtBystanders();
    if (random.chance(faultRate)) random.pick(storms).strike();
  }
  await scheduler.sleep(random.spread(50, 500));
  for (const storm of storms) storm.end();
  world.trace?.('the faults stop');
  await untilCalm();
  callers.checkHistory();

  // In the calm, all goes to one group under load, and the others are switched off.
  const isHarmed = hosts.some((host) => host.isHarmed);
  if (isHarmed) await newAdmin().store.repair();
  const last = random.below(clusters.length);
  for (let calls = 0; calls < 12; calls++)
    scheduler.after(random.spread(1, 1500), () =>
      workload.launch(random.pick(scenario.keys), random.pick(['put', 'append', 'add'])),
    );
  const options = { ...moveOptions, verify: isHarmed ? 0 : undefined };
  const sources = clusters.filter((_, index) => index !== last);
  if (!isHarmed && random.chance(0.5)) for (const source of sources) misleadFrom(source);
  await newAdmin()
    .growth.move(last + 1, { from: '', until: null }, options)
    .catch((error) => world.fail('progress', `a move failed in the calm: ${error.stack}`));
  await scheduler.sleep(1500);
  await untilCalm();
  const drained = sources.flatMap((cluster) => cluster.hosts);
  const holdsShares = ({ node }) =>
    Array.from(node.shares.index.shares.rows()).some(([, { key }]) => key !== '');
  await world.until(
    'within quota',
    () => drained.some(holdsShares) && 'a drained group still holds shares',
    20_000,
  );
  for (const host of drained) host.crash('kill');

  await bystanders.checkDeadline(newAdmin().store);
  for (const client of [callers.clients[0], newAdmin()]) {
    await bystanders.check(client.store);
    const reads = [
      ...scenario.keys.flatMap((key) => [
        { kind: 'get', key },
        { kind: 'stat', key },
      ]),
      { kind: 'getVector', key: VECTOR },
      { kind: 'statBucket', key: BUCKET },
    ];
    for (const call of [...named.splice(0).slice(-12), ...reads]) {
      const { error, answer } = await callers.call(client, call);
      if (error && (!isRead(call) || error.code !== 'NOT_FOUND'))
        world.fail('available', `${call.kind} of ${call.key} failed after the last move: ${error.message}`);
      else if (answer?.repeated === false)
        world.fail('linearizable', `the id ${call.id} was forgotten in a move`);
    }
  }
  callers.checkHistory();
}

/** The leader is asked first, so it is the one to lie, in a shape that can be verified. */
function misleadFrom({ hosts, world }: Cluster): void {
  const { nodes, readThreshold } = world.scenario.shape;
  if (nodes === readThreshold) return;
  hosts[hosts[0].node.replica.raft.leader ?? 0].lie = misleadMover(() => {
    if (!world.random.chance(0.3)) return false;
    world.count('faults', 'lie: a wrong list for a mover');
    return true;
  });
}

/** The changes with an id that have succeeded. */
function recordNamedChanges(callers: Callers) {
  const named = [];
  const call = callers.call.bind(callers);
  callers.call = async (client, change, store) => {
    const outcome = await call(client, change, store);
    if (change.id && outcome?.answer && !isRead(change) && !named.includes(change)) named.push(change);
    return outcome;
  };
  return named;
}
