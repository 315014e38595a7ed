import { createShape } from '@rdcds/coding';
import { systemRuntime } from '@rdcds/platform';
import { checksumChunk, Layout } from '@rdcds/protocol';
import { expect, onTestFinished, test, vi } from 'vitest';
import { StorageNode } from '../src/storage-node.js';
import { memoryParts } from './memory-disk.js';

const shape = createShape({ nodes: 1, readThreshold: 1, storageFactor: 1, constrained: 0 });
const layout = new Layout(shape, shape.stripeBytes);
const ignore = () => undefined;
const [SEGMENTS, STEP] = [100, 4];
const extentOf = (segment) => ({ firstStripe: segment, stripes: 1, columns: [[0, 1]] });

/** A lone node whose log the test applies by hand. */
async function open(disk = memoryParts(1 << 20)) {
  disk.files.freeBytes = () => 2 ** 40;
  const node = new StorageNode({
    ...{ node: 0, shape, layout, runtime: systemRuntime, disk, onFatal: ignore },
    log: { debug: ignore, info: ignore, warn: ignore, error: ignore },
    limits: { quotaBytes: null, reserveBytes: 0, stepSegments: STEP },
  });
  onTestFinished(() => node.stop());
  const { catalog, shares, store } = node;
  await shares.start();
  const apply = (command) => {
    const index = catalog.state.applied.index + 1;
    node.raftLog.append(index, [{ term: 0, data: new Uint8Array() }]);
    const effects = catalog.apply(command, { index, term: 0 }, 0);
    shares.follow(effects);
    return effects.outcome;
  };
  apply({ type: 'upgrade', format: 2 });
  const stageOne = (name, segment, byte, round = 0) => {
    const bytes = Buffer.alloc(layout.stripeBytes, byte);
    const call = { key: 'k', attempt: `0.${name}`, round, field: 'gf256', ...extentOf(segment) };
    return shares.staging.stage({ ...call, checksums: checksumChunk(bytes, 1) }, bytes);
  };
  return {
    ...{ node, disk, apply, stageOne, shares, store },
    stage: (name, byte, count = SEGMENTS) =>
      Promise.all(Array.from({ length: count }, (_, segment) => stageOne(name, segment, byte))),
    commit: (name, operation, count = SEGMENTS) =>
      apply({
        ...{
          type: 'change',
          key: 'k',
          id: name,
          attempt: `0.${name}`,
          epoch: 0,
          ifVersion: null,
          secrecy: 0,
        },
        ...{ operation, runs: [{ segment: 0, count, round: 0, participants: [0] }] },
      }).receipt.version,
    async byteAt(segment, version = catalog.record('k').version) {
      const wanted = { key: 'k', created: catalog.record('k').created, version, shareVersion: version };
      return (await shares.reader.read(wanted, extentOf(segment))).bytes[0];
    },
    stagedSegments: () => shares.staging.stagedBytes / layout.stripeBytes,
    finished: () => vi.waitUntil(() => store.keys('n', 'o').length === 0, 20_000),
  };
}

const putOf = (segments) => ({ kind: 'put', size: segments * layout.segmentBytes });

test('a large commit takes a few segments a turn, and all of it can be read at once', async () => {
  const { stage, commit, byteAt, stagedSegments, shares } = await open();
  await stage('put', 5);
  commit('put', putOf(SEGMENTS));
  expect(stagedSegments()).toBe(SEGMENTS);
  expect(await byteAt(SEGMENTS - 1)).toBe(5);
  for (let before = stagedSegments(); before > 0; before = stagedSegments()) {
    await new Promise(setImmediate);
    expect(before - stagedSegments()).toBeLessThanOrEqual(STEP);
  }
  expect(shares.blobs.usedBytes).toBe(SEGMENTS * layout.stripeBytes);
});

test('changes that overtake a large commit are added in order, also across a crash', async () => {
  const first = await open();
  await Promise.all([first.stage('put', 1), first.stage('large', 2), first.stage('small', 4, 1)]);
  const created = first.commit('put', putOf(SEGMENTS));
  const large = first.commit('large', { kind: 'update', created });
  first.commit('small', { kind: 'update', created }, 1);
  await first.store.flush();
  first.node.stop();

  const { byteAt, finished, stagedSegments } = await open(first.disk);
  expect(stagedSegments()).toBeGreaterThan(SEGMENTS);
  const bytes = () =>
    Promise.all([byteAt(0, created), byteAt(0, large), byteAt(0), byteAt(90, created), byteAt(90)]);
  expect(await bytes()).toEqual([1, 3, 7, 1, 3]);
  await finished();
  expect([...(await bytes()), await byteAt(50), stagedSegments()]).toEqual([1, 3, 7, 1, 3, 3, 0]);
});

test('what a commit has named cannot be staged anew or aborted while it waits', async () => {
  const { stage, stageOne, commit, apply, byteAt } = await open();
  await stage('put', 1);
  commit('put', putOf(SEGMENTS));
  await expect(stageOne('put', 99, 9, 1)).rejects.toThrow('the attempt is over');
  apply({ type: 'abort', key: 'k', attempt: '0.put' });
  expect(await byteAt(99)).toBe(1);
});

test('a segment whose staged row is lost while it waits is refused, and not served without its increment', async () => {
  const { stage, commit, byteAt, store, finished } = await open();
  await Promise.all([stage('put', 1), stage('update', 2)]);
  const created = commit('put', putOf(SEGMENTS));
  commit('update', { kind: 'update', created });
  store.set(store.keys('p0.update', 'p0.updatf').sort()[70], undefined);
  await finished();
  await expect(byteAt(70)).rejects.toMatchObject({ code: 'ROTTEN' });
  expect(await byteAt(71)).toBe(3);
});

test('a large upload that is given up is freed in steps', async () => {
  const { stage, apply, stagedSegments, shares } = await open();
  await stage('put', 1);
  apply({ type: 'abort', key: 'k', attempt: '0.put' });
  expect(stagedSegments()).toBe(SEGMENTS - STEP);
  await vi.waitUntil(() => shares.blobs.usedBytes === 0, 20_000);
});

test('a share of one chunk has no segment row until it changes', async () => {
  const { stage, commit, byteAt, store } = await open();
  await Promise.all([stage('put', 1, 1), stage('update', 2, 1)]);
  const created = commit('put', putOf(1), 1);
  expect([await byteAt(0), store.keys('s', 't').length]).toEqual([1, 0]);
  commit('update', { kind: 'update', created }, 1);
  expect([await byteAt(0, created), await byteAt(0), store.keys('s', 't').length]).toEqual([1, 3, 1]);
});
