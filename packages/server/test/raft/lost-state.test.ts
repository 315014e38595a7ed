import { expect, test } from 'vitest';
import { Tally } from '../../src/raft/quorum.js';
import { Cluster } from './cluster.js';
import { blank } from './disk.js';
import { flagged, HEARTBEAT_TICKS } from './machine.js';

const wiped = flagged(blank);

test('a follower whose log silently shrank is refilled, and commits only what it holds', () => {
  const cluster = Cluster.led(2, 2);
  const backup = cluster.disk(1).durable;
  cluster.propose(0, 'a', 'b');
  cluster.restart(1, backup);
  cluster.transcript();
  cluster.drop = (message) => message.type === 'append' && message.entries.length > 0;
  cluster.tick(2);
  expect(cluster.transcript()).toEqual([
    '0>1 after 3 [] commit 3, answer now',
    '1>0 reject, try 1',
    '0>1 after 1 [] commit 1, answer now',
    '1>0 ack 1',
  ]);
  expect(cluster.node(0).matchIndexes()).toEqual([3, 1]);
  expect(cluster.commits()).toEqual([3, 1]);
  cluster.heal();
  cluster.tick(HEARTBEAT_TICKS);
  expect(cluster.commits()).toEqual([3, 3]);
});

test('two silent rollbacks do not undo a commit', () => {
  const cluster = Cluster.led();
  const backups = [0, 1].map((id) => cluster.disk(id).durable);
  cluster.isolate(5, 6);
  cluster.propose(0, 'a');
  for (const id of [0, 1]) cluster.restart(id, backups[id]);
  cluster.isolate(3, 4);
  cluster.campaign(5);
  expect(cluster.leaders()).toEqual([]);
  cluster.ticksUntil(() => cluster.node(5).commitIndex === 3);
  expect(cluster.log(5)).toEqual(['1:', '1:a', '2:']);
});

test('with no margin, a wiped node cannot elect one that lacks a commit', () => {
  const cluster = Cluster.led(3, 2);
  cluster.isolate(2);
  cluster.propose(0, 'a');
  cluster.restart(1, wiped);
  cluster.isolate(0);
  cluster.tick(100);
  expect(cluster.leaders()).toEqual([]);
  cluster.heal();
  cluster.ticksUntil(() => cluster.node(1).commitIndex === 3);
  expect(cluster.log(1)).toEqual(['1:', '1:a', '2:']);
});

test('a recovering node never campaigns, across restarts, until it is marked recovered', () => {
  const cluster = Cluster.led();
  cluster.restart(1, wiped);
  cluster.tick(2);
  cluster.restart(1);
  cluster.campaign(1);
  expect(cluster.delivered.filter(({ type }) => type === 'campaign')).toEqual([]);
  cluster.node(1).markRecovered();
  cluster.campaign(1);
  expect(cluster.leaders()).toEqual([1]);
});

test('a recovering node completes a quorum, even when its log is the longest', () => {
  const cluster = Cluster.led();
  cluster.isolate(0, 1);
  cluster.propose(0, 'uncommitted');
  cluster.restart(1, flagged(cluster.disk(1).durable));
  cluster.heal();
  cluster.freeze(0, 6);
  cluster.ticksUntil(() => cluster.node(1).commitIndex === 2);
  expect(cluster.log(1)).toEqual([`1:`, `${cluster.node(1).term}:`]);
});

test('a pair of nodes outlives the loss of the disk of its leader', () => {
  const cluster = Cluster.led(2, 2);
  cluster.propose(0, 'a');
  cluster.restart(0, wiped);
  cluster.ticksUntil(() => cluster.node(0).commitIndex === 3);
  expect(cluster.log(0)).toEqual(['1:', '1:a', '2:']);
});

test('a follower keeps its committed entries, whatever a leader sends', () => {
  const cluster = Cluster.led(3, 2);
  cluster.propose(0, 'a');
  cluster.tick(2);
  cluster.transcript();
  const entries = [{ term: 2, data: Buffer.from('b') }];
  const rest = { previous: { index: 1, term: 1 }, commit: 2, round: 1, rewinds: 0, compacted: false };
  cluster.node(1).step({ type: 'append', from: 2, to: 1, term: 2, entries, ...rest });
  expect(cluster.log(1)).toEqual(['1:', '1:a']);
  expect(cluster.node(1).ready()).toMatchObject({ send: [], sendWhenDurable: [] });
});

// One letter per node: intact, recovering, or silent.
test.each([
  ['iiiii--', true],
  ['iiii---', false],
  ['iiiir--', true],
  ['iiirr--', false],
  ['iiirrr-', false],
  ['iiirrrr', true],
  ['iirrrrr', false],
])('whether %s is a quorum of five in seven: %s', (letters, isQuorum) => {
  const tally = new Tally({ id: 0, nodes: 7, quorum: 5 });
  for (const [node, letter] of [...letters].entries())
    if (letter !== '-') tally.raise(node, 1, letter === 'r');
  expect(tally.agreed()).toBe(Number(isQuorum));
});

test('a late ack from before a wipe does not vouch for one from after it', () => {
  const tally = new Tally({ id: 0, nodes: 3, quorum: 2 });
  tally.raise(0, 9);
  tally.raise(1, 9, true);
  tally.raise(1, 4);
  expect(tally.agreed()).toBe(4);
});
