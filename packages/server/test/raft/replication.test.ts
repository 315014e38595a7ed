import { expect, test } from 'vitest';
import { MAX_BATCH_BYTES } from '../../src/raft/messages.js';
import { MAX_IN_FLIGHT_BYTES } from '../../src/raft/progress.js';
import { Cluster } from './cluster.js';
import { HEARTBEAT_TICKS } from './machine.js';

test('a batch costs each follower one append and one ack, and the last commit is announced at once', () => {
  const cluster = Cluster.led(3, 2);
  cluster.propose(1, 'a', 'b');
  expect(cluster.transcript()).toEqual([
    '1>0 propose',
    '0>1 after 1 [a b] commit 1',
    '0>2 after 1 [a b] commit 1',
    '1>0 ack 3',
    '2>0 ack 3',
    '0>1 after 3 [] commit 3',
    '0>2 after 3 [] commit 3',
  ]);
  expect(cluster.commits()).toEqual([3, 3, 3]);
  expect(cluster.node(0).matchIndexes()).toEqual([3, 3, 3]);
});

test('an entry commits when five of seven hold it durably, and the leader counts only once synced', () => {
  const cluster = Cluster.led();
  for (const id of [0, 5, 6]) cluster.stalled.add(id);
  cluster.propose(0, 'a');
  cluster.tick(40);
  expect(cluster.log(6)).toEqual(['1:', '1:a']);
  expect(cluster.node(0).commitIndex).toBe(1);

  cluster.stalled.delete(0);
  cluster.tick(4);
  expect(cluster.commits()).toEqual([2, 2, 2, 2, 2, 2, 2]);
});

test('a lost append is sent again once, however many later ones were rejected', () => {
  const cluster = Cluster.led(2, 2);
  cluster.isolate(1);
  for (const command of ['a', 'b', 'c']) cluster.propose(0, command);
  cluster.heal();
  for (const late of cluster.dropped.slice(1)) cluster.node(1).step(late);
  cluster.settle();
  expect(cluster.transcript()).toEqual([
    '1>0 reject, try 1',
    '1>0 reject, try 1',
    '0>1 after 1 [] commit 1, answer now',
    '1>0 ack 1',
    '0>1 after 1 [a b c] commit 1',
    '1>0 ack 4',
    '0>1 after 4 [] commit 4',
  ]);
});

test('the answer to a heartbeat makes up for a lost ack', () => {
  const cluster = Cluster.led(2, 2);
  cluster.drop = ({ type }) => type === 'ack';
  cluster.propose(0, 'a');
  cluster.heal();
  cluster.transcript();
  cluster.tick(2);
  expect(cluster.transcript()).toEqual([
    '0>1 after 2 [] commit 1, answer now',
    '1>0 ack 2',
    '0>1 after 2 [] commit 2',
  ]);
  expect(cluster.node(0).commitIndex).toBe(2);
});

test('batches are bounded, and so are the bytes in flight to a silent follower', () => {
  const cluster = Cluster.led(3, 2);
  cluster.freeze(2);
  cluster.propose(1, ...Array.from({ length: 60 }, () => 'x'.repeat(100_000)));
  const payload = (message) =>
    (message.commands ?? message.entries?.map(({ data }) => data) ?? []).reduce((n, d) => n + d.length, 0);
  expect(Math.max(...cluster.delivered.map(payload))).toBeLessThanOrEqual(MAX_BATCH_BYTES);
  const unanswered = cluster.dropped.map(payload).reduce((a, b) => a + b);
  expect(unanswered).toBeGreaterThan(MAX_BATCH_BYTES);
  expect(unanswered).toBeLessThan(MAX_IN_FLIGHT_BYTES + MAX_BATCH_BYTES);

  cluster.heal();
  cluster.tick(2);
  expect(cluster.commits()).toEqual([61, 61, 61]);
});

test('a command larger than the whole window still commits', () => {
  const cluster = Cluster.led(3, 2);
  cluster.propose(1, 'x'.repeat(MAX_IN_FLIGHT_BYTES + 1), 'y');
  expect(cluster.commits()).toEqual([3, 3, 3]);
});

test("a deposed leader's uncommitted entries are replaced", () => {
  const cluster = Cluster.led(3, 2);
  cluster.isolate(0);
  cluster.propose(0, 'lost', 'lost', 'lost');
  cluster.campaign(1);
  cluster.propose(1, 'kept');
  cluster.heal();
  cluster.tick(2);
  expect(cluster.log(0)).toEqual(['1:', '2:', '2:kept']);
});

test('an entry of an earlier term does not commit by being on a quorum', () => {
  const cluster = Cluster.led(3, 2);
  cluster.isolate(0);
  cluster.propose(0, 'x'.repeat(MAX_BATCH_BYTES));
  cluster.restart(0);
  cluster.drop = (message) => message.type === 'append' && message.entries.some(({ term }) => term === 2);
  cluster.campaign(0);
  cluster.tick(2);
  expect(cluster.node(0).matchIndexes()).toEqual([3, 2, 2]);
  expect(cluster.node(0).commitIndex).toBe(1);
});

test('the sync of entries that were since replaced does not vouch for their replacements', () => {
  const cluster = Cluster.led(3, 2);
  const follower = cluster.machines[2];
  const append = (from, term, previous, terms, round) => {
    const entries = terms.map((term) => ({ term, data: Buffer.from('x') }));
    const rest = { commit: 1, rewinds: 0, compacted: false };
    follower.raft.step({ type: 'append', from, to: 2, term, previous, entries, round, ...rest });
    return follower.ready();
  };
  append(0, 1, { index: 1, term: 1 }, [1, 1], 0);
  append(1, 2, { index: 1, term: 1 }, [], 0);
  append(1, 2, { index: 1, term: 1 }, [2, 2], 0);
  follower.sync();
  follower.sync();
  expect(append(1, 2, { index: 3, term: 2 }, [], 1).send).toMatchObject([{ type: 'ack', index: 1 }]);
});

test('a follower behind the compacted log asks for a snapshot at each heartbeat until it has one', () => {
  const cluster = Cluster.led(3, 2);
  cluster.freeze(2);
  cluster.propose(0, 'a', 'b');
  const snapshot = cluster.machines[0].applied;
  cluster.node(0).compact(3);
  cluster.propose(0, 'c');
  cluster.heal();
  cluster.tick(2);
  cluster.snapshotRequests.length = 0;
  cluster.tick(2 * HEARTBEAT_TICKS);
  expect(cluster.snapshotRequests.splice(0)).toEqual([
    { node: 2, from: 0 },
    { node: 2, from: 0 },
  ]);

  cluster.machines[2].install(snapshot);
  cluster.tick(4);
  expect(cluster.snapshotRequests).toEqual([]);
  expect(cluster.log(2)).toEqual(['1:c']);
  expect(cluster.commits()).toEqual([4, 4, 4]);
});

test.each([
  { fact: 'keeps the entries after it when the log agrees', term: 1, log: ['1:b'] },
  { fact: 'drops a log that disagrees, and brings its term', term: 3, log: [] },
])('a snapshot $fact', ({ term, log }) => {
  const cluster = Cluster.led(3, 2);
  cluster.drop = ({ type }) => type === 'ack';
  cluster.propose(0, 'a', 'b');
  cluster.machines[2].install({ index: 2, term });
  expect(cluster.log(2)).toEqual(log);
  expect(cluster.disk(2).base()).toEqual({ index: 2, term });
  expect(cluster.node(2)).toMatchObject({ commitIndex: 2, term });
});

test('a snapshot that is not yet durable is not acknowledged on the strength of the log it replaced', () => {
  const cluster = Cluster.led(3, 2);
  cluster.isolate(0);
  cluster.propose(0, 'lost', 'lost');
  cluster.campaign(1);
  cluster.heal();
  cluster.drop = (message) => message.type === 'append' && message.entries.length > 0;
  cluster.tick(2);
  cluster.machines[0].install({ index: 2, term: 2 });
  cluster.heal();
  cluster.stalled.add(0);
  cluster.tick(4);
  expect(cluster.node(1).matchIndexes()).toEqual([1, 2, 2]);
});
