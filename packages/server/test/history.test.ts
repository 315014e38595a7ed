import { createShape } from '@rdcds/coding';
import { DAY_MS, hashToken, NULL_VERSION } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { AgreedClock } from '../src/replication/agreed-clock.js';
import { newCatalog } from './lone-catalog.js';

const format = { field: 'p31', length: 1, limit: 1, scale: 1, maxContributions: 9, minContributions: 0 };
const [PUT, DELETE] = [{ kind: 'put', size: 0 }, { kind: 'delete' }];

test('an upload keeps its lock, even if its bucket loses its settings before it is completed', () => {
  const { change, versionOf, set } = newCatalog();
  set({ versioning: 'on', lock: {} });
  const lock = { retention: { mode: 'compliance', until: DAY_MS } };
  const upload = versionOf('b/a', { kind: 'begin', expiresAfterEpochs: 9 }, { slot: ['upload', 0], lock });
  const part = versionOf('b/a', { kind: 'part', number: 1, size: 4 }, { slot: ['upload', upload] });
  set({});
  versionOf('b/a', { kind: 'complete', upload, parts: [[1, part]] });
  expect(change('b/a', DELETE).outcome.rejection?.details.lockMode).toBe('compliance');
});

test('a vector keeps its time when it is closed under versioning, and none is renamed into the bucket', () => {
  const { catalog, change, versionOf, set } = newCatalog();
  for (const key of ['b/a', 'outside']) versionOf(key, { kind: 'create', size: 4, format });
  const { modified } = catalog.record('b/a');
  set({ versioning: 'on' });
  for (const key of ['b/a', 'outside']) versionOf(key, { kind: 'close' });
  expect(catalog.record('b/a').modified).toBe(modified);
  const rename = { kind: 'rename', source: 'outside', ifSourceVersion: null };
  expect(change('b/other', rename).outcome.rejection?.code).toBe('INVALID_ARGUMENT');
});

test('the share store is told of a version that becomes the current object again', () => {
  const { change, versionOf, set } = newCatalog();
  set({ versioning: 'on' });
  const created = versionOf('b/a', PUT);
  const versionId = versionOf('b/a', DELETE);
  expect(change('b/a', DELETE, { versionId, byAdmin: true }).relocated).toMatchObject([{ created }]);
});

test("a mover's copy with the stamp 0 becomes a version with a valid id", () => {
  const { catalog, apply, versionOf, set } = newCatalog();
  apply({ type: 'group', step: { kind: 'join', group: 2, members: ['one', 'two'] } });
  const incoming = { move: 1, from: '' };
  apply({ type: 'group', step: { kind: 'receive', ...incoming, until: null, source: 1 } });
  const moved = { move: 1, version: 0, stamp: 0, origin: 0, modified: 0, contributions: 0, isClosed: false };
  versionOf('b/a', PUT, { moved });
  apply({ type: 'group', step: { kind: 'expect', ...incoming, hash: hashToken('token'), since: 1 } });
  apply({ type: 'group', step: { kind: 'takeOver', token: 'token' } });
  set({ versioning: 'on' });
  versionOf('b/a', PUT);
  expect(catalog.versionOf('b/a', NULL_VERSION).history).toEqual({ id: 1, isNull: true });
});

test('a rule leaves a marker that has become the latest version since the last step', () => {
  const { catalog, versionOf, set, tick } = newCatalog();
  set({ versioning: 'on', lock: {}, rules: [{ keepVersionsMs: 1 }] });
  // The first step examines 256 records, and so ends just before the marker.
  for (let n = 0; n < 255; n++) versionOf(`b/a${n}`, PUT);
  versionOf('b/z', PUT, { lock: { legalHold: true } });
  versionOf('b/z', DELETE);
  const versionId = versionOf('b/z', PUT);
  tick();
  versionOf('b/z', DELETE, { versionId, byAdmin: true });
  tick();
  expect(catalog.record('b/z')).toBeUndefined();
});

test('a step of expiry removes fewer objects if they have many parts', () => {
  const { catalog, versionOf, set, tick } = newCatalog();
  for (const key of ['b/a', 'b/b']) {
    const upload = versionOf(key, { kind: 'begin', expiresAfterEpochs: 9 }, { slot: ['upload', 0] });
    const parts = Array.from({ length: 400 }, (_, at) => [
      at + 1,
      versionOf(key, { kind: 'part', number: at + 1, size: 4 }, { slot: ['upload', upload] }),
    ]);
    versionOf(key, { kind: 'complete', upload, parts });
  }
  set({ rules: [{ expireAfterMs: 1 }] });
  tick();
  expect([catalog.state.objects, catalog.expiry.isBehind]).toEqual([1, true]);
});

test("changes get the true time while the catalog's own stands still", () => {
  const [stopped, now] = [400 * DAY_MS, 402 * DAY_MS];
  const clockAt = (state) =>
    new AgreedClock(
      {
        runtime: { now: () => 0, wallTime: () => now },
        shape: createShape({ nodes: 3, readThreshold: 2, storageFactor: 2, constrained: 1 }),
        catalog: { state },
      },
      () => undefined,
    );
  expect(clockAt({ time: stopped, jumpedTo: now - 1 }).timeOfProposal).toBe(now - 1);
  const clock = clockAt({ time: stopped });
  clock.receive({ type: 'clock', from: 1, time: now - 365 * DAY_MS, wantsReply: false });
  expect([clock.timeOfProposal, clock.time]).toEqual([now, now - 365 * DAY_MS]);
});
