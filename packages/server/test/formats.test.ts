import { createShape } from '@rdcds/coding';
import { systemRuntime } from '@rdcds/platform';
import { decodeReply, encodeRequest, LATEST_FORMAT, Layout, NO_PAYLOAD, pack, SPACES } from '@rdcds/protocol';
import { expect, test, vi } from 'vitest';
import { Random } from '../../../test/simulation/world/random.js';
import { Values } from '../../../test/valid-calls/values.js';
import { Catalog } from '../src/catalog/catalog.js';
import { logCommandSchema } from '../src/catalog/entries.js';
import { decodeProposal, encodeProposal, isValidProposal } from '../src/replication/proposal.js';
import { StorageNode } from '../src/storage-node.js';
import { memoryDisk, memoryParts } from './memory-disk.js';

const shape = createShape({ nodes: 3, readThreshold: 2, storageFactor: 1, constrained: 0 });
const layout = new Layout(shape);
const ignore = () => undefined;
const entryOf = (...fields) => Buffer.from(pack(fields));
const UNKNOWN = `its release knows formats up to ${LATEST_FORMAT}`;

/** Starts node 1 as a follower. The test plays its leader. */
async function follower(disk = memoryParts()) {
  const [sent, onFatal] = [[], vi.fn()];
  const node = new StorageNode({
    ...{ node: 0, shape, layout, runtime: systemRuntime, disk, onFatal, epochMs: 1000, logEntries: 100 },
    ...{ verifyBytesPerSecond: 0, formatOfPeer: () => LATEST_FORMAT, limits: {} },
    log: { debug: ignore, info: ignore, warn: ignore, error: ignore },
    sendToPeer: (_, message) => sent.push(message),
  });
  await node.start();
  const append = (data, fields = {}, knownFormat = LATEST_FORMAT) => {
    const index = node.raftLog.lastIndex();
    const position = { previous: { index, term: Math.min(index, 1) }, commit: index + 1 };
    const envelope = { type: 'append', from: 1, to: 0, term: 1, round: 0, rewinds: 0, compacted: false };
    node.receive({ ...envelope, ...position, entries: [{ term: 1, data }], ...fields }, knownFormat);
  };
  const cause = () => vi.waitUntil(() => onFatal.mock.calls[0]?.[0].message, 10_000);
  const sentOf = (type) => vi.waitUntil(() => sent.find((message) => message.type === type), 10_000);
  return { node, disk, append, cause, sentOf };
}

test('an entry of a later format stops a node before it is stored', async () => {
  const { node, append, cause } = await follower();
  append(entryOf(LATEST_FORMAT + 1, 1, 0, { type: 'mark' }));
  expect(await cause()).toContain(`a log entry of format ${LATEST_FORMAT + 1}, and ${UNKNOWN}`);
  expect(node.raftLog.lastIndex()).toBe(0);
});

test.for([
  { type: 'teleport' },
  ['k', 'id', true, '0.a', 0, null, { kind: 'teleport' }, 0, []],
  ['k', 'id', true, '0.a', 0, null, { kind: 'delete' }, 0, [], 'one field more'],
])('an unknown command stops a node, and is not skipped: %j', async (command) => {
  const { node, append, cause } = await follower();
  append(entryOf(1, 0, command));
  expect(await cause()).toContain(UNKNOWN);
  expect(node.replica.applied).toBe(0);
});

test.for([
  { format: LATEST_FORMAT + 1, rows: [] },
  { rows: [['Qnew table', 1]] },
  { rows: [['rk', ['k', 0, 1, 1, 0, 0, [0, 0, 0], null, 'one field more']]] },
])('a snapshot that a node cannot read stops it: %j', async (page) => {
  const { node, append, cause, sentOf } = await follower();
  await node.store.flush();
  append(entryOf(), { previous: { index: 9, term: 1 }, entries: [], compacted: true });
  const { transfer } = await sentOf('snapshot-request');
  node.receive({ type: 'snapshot-page', from: 1, transfer, cursor: '', next: null, ...page }, LATEST_FORMAT);
  expect(await cause()).toContain(UNKNOWN);
});

test('a row with a field more than this release knows is not half read', () => {
  const store = memoryDisk()();
  store.set('Ark', ['k', 0, 1, 1, 0, 0, [0, 0, 0], null, 'one field more']);
  expect(() => new Catalog(store, 'A', shape, layout).record('k')).toThrow(UNKNOWN);
});

test('a disk is labelled before it gets the upgrade, and then a peer that knows less has no say', async () => {
  const disk = memoryParts();
  const labels = [];
  const write = disk.engine.write;
  disk.engine.write = (batch) => labels.push(disk.label.format) && write(batch);
  const { node, append, sentOf } = await follower(disk);
  append(encodeProposal({ id: 1, time: 0, command: { type: 'upgrade', format: 3 } }));
  await sentOf('ack');
  expect([labels, node.catalog.format]).toEqual([[3], 3]);
  append(entryOf(2, 0, { type: 'mark' }), {}, 2);
  expect(node.raftLog.lastIndex()).toBe(1);
  node.stop();
});

test('a node at format 1 proposes format 2 by itself, and holds calls to the catalog until then', async () => {
  const disk = memoryParts();
  disk.label.format = 1;
  const { node, append, sentOf } = await follower(disk);
  append(entryOf(1, 0, { type: 'mark' }));
  node.replica.barrier = async () => undefined;
  const lookUp = async () => {
    const caller = { grant: { name: 'a', role: 'admin', prefixes: [''] } };
    const request = encodeRequest([{ value: { key: 'k', id: null }, payload: NO_PAYLOAD }]);
    const reply = await node.service.serve('lookup', caller, Buffer.concat(request));
    return decodeReply(Buffer.concat(reply)).answers[0];
  };
  expect(await lookUp()).toMatchObject({ code: 'BEHIND' });

  const waiting = lookUp();
  append(encodeProposal({ id: 1, time: 0, command: { type: 'upgrade', format: 2 } }));
  expect(await waiting).toMatchObject({ value: { record: null } });
  const proposed = (await sentOf('propose')).commands.map((data) => decodeProposal(data).command);
  expect(proposed).toContainEqual({ type: 'upgrade', format: 2 });
  expect(disk.label.format).toBe(2);
  node.stop();
});

test('a lease that release 0.1 let into the log does nothing, and no leader takes another', () => {
  const lease = entryOf(1, 0, { type: 'lease', key: 'k', created: 2 ** 48 + 1, version: 1 });
  expect(decodeProposal(lease).command).toEqual({ type: 'mark' });
  const untagged = entryOf(1, 0, { type: 'upgrade', format: 2 });
  const proposals = [lease, untagged, entryOf(1, 0, { type: 'teleport' }), Buffer.of(0xc1), Buffer.of(0x94)];
  expect(proposals.filter(isValidProposal)).toEqual([]);
});

test('no command that the log takes stops a catalog, or sets apart one that restarts', async () => {
  const known = { numbers: [0, 1, 2], texts: ['a', 'b', '0.a', '1.b', 'c/'] };
  const values = new Values(new Random(1), known);
  const open = memoryDisk(2 ** 22);
  let store = open();
  const steady = new Catalog(memoryDisk()(), 'A', shape, layout);
  let restarting = new Catalog(store, 'A', shape, layout);
  const kinds = new Set();
  for (let index = 1; index <= 4000; index++) {
    const { epoch } = steady.state;
    const key = known.texts[index % 2];
    const change = { key, attempt: `${epoch}.${index}`, id: `${index}`, epoch, ifVersion: null, secrecy: 0 };
    const operation = { size: 0, from: 0, source: 'a', ifSourceVersion: null, ...steady.record(key) };
    const model =
      index % 50 ? { type: 'change', ...change, runs: [], operation } : { type: 'tick', epoch: epoch + 1 };
    const drawn = values.draw(logCommandSchema, index % 3 ? model : undefined, 0.05);
    const data = encodeProposal({
      id: 1,
      time: 0,
      command: drawn.type === 'upgrade' ? { ...drawn, format: 2 } : drawn,
    });
    expect(isValidProposal(data)).toBe(true);
    const [first, second] = [steady, restarting].map((catalog) =>
      catalog.apply(decodeProposal(data).command, { index, term: 1 }, 0),
    );
    expect(second).toEqual(first);
    kinds.add(first.outcome.receipt?.kind ?? drawn.type);
    if (index % 400 > 0) continue;
    await (index % 800 ? store.flush() : store.checkpoint());
    store = open();
    restarting = new Catalog(store, 'A', shape, layout);
  }
  const listAll = (catalog) =>
    [undefined, ...SPACES].flatMap((space) => catalog.list({ space, prefix: '', after: '', limit: 1000 }));
  expect(listAll(restarting)).toEqual(listAll(steady));
  expect([...kinds]).toEqual(
    expect.arrayContaining(['put', 'append', 'rename', 'delete', 'lease', 'confirm']),
  );
});
