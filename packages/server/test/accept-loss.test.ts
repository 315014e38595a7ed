import { expect, test } from 'vitest';
import { Cluster } from './raft/cluster.js';
import { blank } from './raft/disk.js';
import { flagged, Machine, seeded } from './raft/machine.js';

const NODES = [0, 1, 2, 3, 4, 5, 6];

/** Every node is restored from before the entry `b`, except node 6, whose backup has it. */
function restoredCluster(seed: number, acceptLoss: boolean, wiped: number[] = []) {
  const cluster = Cluster.led();
  cluster.propose(0, 'a');
  const backups = NODES.map((id) => (wiped.includes(id) ? blank : cluster.disk(id).durable));
  cluster.propose(0, 'b');
  backups[6] = cluster.disk(6).durable;
  const group = { nodes: 7, quorum: 5, random: seeded(seed), acceptLoss };
  for (const id of NODES) cluster.machines[id] = new Machine(id, group, flagged(backups[id]));
  return cluster;
}

test('restored nodes elect nobody by themselves', () => {
  const cluster = restoredCluster(1, false);
  cluster.tick(100);
  expect(cluster.leaders()).toEqual([]);
});

test.each([1, 2, 3, 4, 5])('once loss is accepted, the newest log that is left wins (seed %i)', (seed) => {
  const cluster = restoredCluster(seed, true, NODES.slice(0, seed));
  cluster.ticksUntil(() => cluster.commits().every((index) => index === 4));
  for (const id of NODES) expect(cluster.log(id).slice(0, 3)).toEqual(['1:', '1:a', '1:b']);
});

test('accepting loss elects nobody while a node that may know more is away', () => {
  const cluster = restoredCluster(1, true);
  cluster.isolate(6);
  cluster.tick(100);
  expect(cluster.leaders()).toEqual([]);
});
