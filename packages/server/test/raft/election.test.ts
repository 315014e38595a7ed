import { expect, test } from 'vitest';
import { Cluster } from './cluster.js';
import { ELECTION_TICKS, Machine } from './machine.js';

const seeds = Array.from({ length: 50 }, (_, seed) => seed);

test('an election is a pre-vote, a vote and an opening entry', () => {
  const cluster = new Cluster(2, 2);
  cluster.campaign(0);
  expect(cluster.transcript()).toEqual([
    '0>1 pre-vote?',
    '1>0 vote',
    '0>1 vote in term 1?',
    '1>0 vote',
    '0>1 after 0 [no-op] commit 0, answer now',
    '1>0 ack 0',
    '1>0 ack 1',
    '0>1 after 1 [] commit 1',
  ]);
});

test('a leader that hands over is succeeded without a tick, and loses no entry', () => {
  const cluster = Cluster.led();
  cluster.propose(0, 'a');
  expect(cluster.node(0).handOver(3)).toBe(true);
  cluster.settle();
  expect(cluster.leaders()).toEqual([3]);
  expect(cluster.log(5)).toEqual(['1:', '1:a', '2:']);
});

test('only a leader hands over, and not to a node that lacks entries', () => {
  const cluster = Cluster.led();
  expect(cluster.node(1).handOver(3)).toBe(false);
  cluster.node(0).propose(Buffer.from('not sent yet'));
  expect(cluster.node(0).handOver(3)).toBe(false);
  cluster.settle();
  expect(cluster.leaders()).toEqual([0]);
});

test('a handover that is lost ends in an ordinary election, and its late arrival changes nothing', () => {
  const cluster = Cluster.led();
  cluster.drop = ({ type }) => type === 'succeed';
  cluster.node(0).handOver(3);
  cluster.ticksUntil(() => cluster.leaders().length > 0);
  const [leaders, { term }] = [cluster.leaders(), cluster.node(3)];
  cluster.node(3).step(cluster.dropped[0]);
  cluster.settle();
  expect([cluster.leaders(), cluster.node(3).term]).toEqual([leaders, term]);
});

test('a single node leads at its first tick, and commits and reads alone', () => {
  const cluster = new Cluster(1, 1);
  expect(cluster.node(0).propose(Buffer.from('early'))).toBe(false);
  expect(cluster.node(0).readIndex(1)).toBe(false);
  cluster.tick();
  cluster.propose(0, 'a');
  cluster.node(0).readIndex(2);
  expect(cluster.node(0).ready().reads).toEqual([{ id: 2, index: 2 }]);
});

test('a majority below the quorum elects nobody, and raises no term', () => {
  const cluster = new Cluster();
  cluster.freeze(4, 5, 6);
  cluster.tick(100);
  expect(cluster.leaders()).toEqual([]);
  expect(cluster.node(0).term).toBe(0);
});

test.each([
  { fault: 'cut off', drop: ({ from, to }) => from === 3 || to === 3 },
  { fault: 'deaf', drop: ({ to }) => to === 3 },
  { fault: 'cut from the leader alone', drop: ({ from, to }) => from === 0 && to === 3 },
])('a follower that is $fault does not depose the leader', ({ drop }) => {
  const cluster = Cluster.led();
  cluster.drop = drop;
  cluster.tick(100);
  cluster.heal();
  cluster.tick(2);
  for (const { raft } of cluster.machines) expect(raft).toMatchObject({ leader: 0, term: 1 });
});

test('a leader that hears only a majority below the quorum steps down', () => {
  const cluster = Cluster.led();
  cluster.freeze(4, 5, 6);
  expect(cluster.ticksUntil(() => cluster.leaders().length === 0)).toBeLessThanOrEqual(ELECTION_TICKS);
});

test('a leader that can send but not hear is replaced without a second timeout', () => {
  const cluster = Cluster.led();
  cluster.drop = ({ to }) => to === 0;
  expect(cluster.ticksUntil(() => cluster.node(1).commitIndex === 2)).toBeLessThanOrEqual(ELECTION_TICKS + 2);
});

test('a frozen leader is replaced within 36 ticks, even when every live vote is needed', () => {
  for (const seed of seeds) {
    const cluster = Cluster.led(7, 5, seed);
    cluster.freeze(0, 1);
    expect(cluster.ticksUntil(() => cluster.node(6).commitIndex > 1)).toBeLessThanOrEqual(36);
  }
});

test('a leader that is reported down is replaced at the next tick', () => {
  const cluster = Cluster.led();
  cluster.freeze(0);
  for (const { raft } of cluster.machines) raft.peerDown(0);
  cluster.tick();
  expect(cluster.leaders()).toEqual([1]);
});

test('a false report that the leader is down changes no term', () => {
  const cluster = Cluster.led();
  cluster.node(1).peerDown(0);
  cluster.tick(2);
  expect(cluster.transcript()).toContain('1>2 pre-vote?');
  expect(cluster.node(1)).toMatchObject({ leader: 0, term: 1 });
});

test('a node that lacks a committed entry is not elected', () => {
  const cluster = Cluster.led(3, 2);
  cluster.isolate(2);
  cluster.propose(0, 'a');
  cluster.isolate(0);
  cluster.campaign(2);
  expect(cluster.node(2)).toMatchObject({ leader: null, term: 1 });
});

test('a candidate that fell behind after its pre-vote gets no vote', () => {
  const cluster = Cluster.led(3, 2);
  cluster.isolate(2);
  cluster.propose(0, 'a');
  cluster.transcript();
  cluster.heal();
  const last = { index: 1, term: 1 };
  cluster.node(1).step({ type: 'campaign', from: 2, to: 1, term: 2, preVote: false, ballot: 0, last });
  cluster.settle();
  expect(cluster.transcript()).toEqual([]);
});

test.each([0, 1])(
  'an election waits for the disk of node %i, and takes one term however slow it is',
  (slow) => {
    const cluster = new Cluster(2, 2);
    cluster.stalled.add(slow);
    cluster.campaign(0);
    cluster.tick(100);
    expect(cluster.leaders()).toEqual([]);
    cluster.heal();
    cluster.settle();
    expect(cluster.node(1)).toMatchObject({ leader: 0, term: 1 });
  },
);

test('votes from a campaign that a crash erased do not count in the next', () => {
  const cluster = new Cluster(3, 2);
  cluster.stalled.add(0);
  cluster.drop = ({ type, term }) => type === 'vote' && term === 1;
  cluster.campaign(0);
  const votes = cluster.dropped.splice(0);
  expect(votes).toHaveLength(2);
  cluster.restart(0);
  cluster.isolate(0);
  cluster.stalled.clear();
  cluster.campaign(0);
  const { ballot } = cluster.dropped[0];
  cluster.node(0).step({ type: 'vote', from: 1, to: 0, term: 0, ballot, recovering: false });
  cluster.settle();
  for (const vote of votes) cluster.node(0).step(vote);
  expect(cluster.node(0)).toMatchObject({ leader: null, term: 1 });
});

test.each([
  { id: 0, nodes: 33, quorum: 17, error: 'nodes must be an integer from 1 to 32, got 33' },
  { id: 7, nodes: 7, quorum: 5, error: 'id must be an integer from 0 to 6, got 7' },
  { id: 0, nodes: 6, quorum: 3, error: 'quorum must be an integer from 4 to 6, got 3' },
])('bad options are refused: $error', ({ id, nodes, quorum, error }) => {
  expect(() => new Machine(id, { nodes, quorum, random: Math.random })).toThrow(error);
});

test('a message from outside the cluster, or for another node, is ignored', () => {
  const cluster = Cluster.led();
  cluster.node(0).step({ type: 'outdated', from: 7, to: 0, term: 9 });
  cluster.node(0).step({ type: 'outdated', from: 1, to: 2, term: 9 });
  expect(cluster.node(0)).toMatchObject({ leader: 0, term: 1 });
});
