import { expect, test } from 'vitest';
import { Cluster } from './cluster.js';
import { HEARTBEAT_TICKS } from './machine.js';

test("a follower's reads share one request, one round and one answer", () => {
  const cluster = Cluster.led(3, 2);
  cluster.node(1).readIndex(10);
  cluster.node(1).readIndex(11);
  cluster.settle();
  expect(cluster.transcript()).toEqual([
    '1>0 read',
    '0>1 after 1 [] commit 1, answer now',
    '0>2 after 1 [] commit 1, answer now',
    '1>0 ack 1',
    '2>0 ack 1',
    '0>1 readable 1',
  ]);
  expect(cluster.reads).toEqual([
    { node: 1, id: 10, index: 1 },
    { node: 1, id: 11, index: 1 },
  ]);
});

test('reads and heartbeats go on while every disk is stalled', () => {
  const cluster = Cluster.led();
  for (const { id } of cluster.machines) cluster.stalled.add(id);
  cluster.propose(0, 'a');
  cluster.tick(100);
  cluster.node(3).readIndex(10);
  cluster.settle();
  expect(cluster.reads).toEqual([{ node: 3, id: 10, index: 1 }]);
});

test('a leader that was deposed without knowing it confirms no read, even with late answers', () => {
  const cluster = Cluster.led();
  cluster.drop = ({ to }) => to === 0;
  cluster.tick(2);
  const late = cluster.dropped.splice(0);
  cluster.isolate(0);
  cluster.campaign(1);
  cluster.node(0).readIndex(10);
  cluster.settle();
  for (const ack of late) cluster.node(0).step(ack);
  cluster.settle();
  expect(cluster.leaders()).toEqual([0, 1]);
  expect(cluster.reads).toEqual([]);
});

test('a new leader holds reads until it knows what its predecessor committed', () => {
  const cluster = Cluster.led(3, 2);
  cluster.drop = (message) => message.type === 'append' && message.commit === 2;
  cluster.propose(0, 'a');
  expect(cluster.commits()).toEqual([2, 1, 1]);
  cluster.freeze(0);
  cluster.drop = ({ type }) => {
    if (type === 'append') cluster.stalled.add(2);
    return false;
  };
  cluster.campaign(1);
  cluster.node(1).readIndex(10);
  cluster.tick(4);
  expect(cluster.reads).toEqual([]);
  cluster.heal();
  cluster.settle();
  expect(cluster.reads).toEqual([{ node: 1, id: 10, index: 3 }]);
});

test('the next heartbeat confirms a read whose round was lost', () => {
  const cluster = Cluster.led();
  cluster.isolate(0);
  cluster.node(0).readIndex(10);
  cluster.settle();
  cluster.heal();
  cluster.tick(HEARTBEAT_TICKS);
  expect(cluster.reads).toEqual([{ node: 0, id: 10, index: 1 }]);
});
