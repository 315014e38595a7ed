import { randomBytes } from 'node:crypto';
import { expect, onTestFinished } from 'vitest';
import { patchJson } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { testWithCluster } from '../harness/fixtures.js';
import { Link } from '../harness/links.js';
import { expectError, expectObject, SEGMENT, xor } from '../harness/objects.js';

const LOG_ENTRIES = 200;
const test = testWithCluster({ nodeConfig: { logEntries: LOG_ENTRIES } });

test('a key deleted while a node is down stays deleted, and the node frees its space', async ({
  cluster,
  store,
}) => {
  await store.put('deleted', randomBytes(SEGMENT));
  expect(cluster.fileBytes(3)).toBe((SEGMENT * 4) / 6);
  await cluster.kill(3);
  await store.delete('deleted');
  await cluster.heal();
  await eventually(() => expect(cluster.fileBytes(3)).toBe(0));
  await expectError(store.get('deleted'), 'NOT_FOUND');
});

test('a node that missed a commit and then the whole log still serves what it had staged', async ({
  cluster,
  store,
  links,
  linked,
}) => {
  const [data, increment] = [randomBytes(SEGMENT), randomBytes(SEGMENT)];
  await store.put('staged', data);
  const node = (await store.status()).leader === 5 ? 6 : 5;
  links.tap(({ route }) => route === 'commit' && cluster.kill(node));
  expect((await linked.update('staged', increment)).cost.dropouts).toEqual([]);
  expect(cluster.pid(node)).toBeUndefined();
  await Promise.all(Array.from({ length: 2 * LOG_ENTRIES }, () => store.put('filler', '')));
  await store.delete('filler');

  const logged = cluster.log(node).length;
  await cluster.heal();
  await eventually(() => expect(cluster.log(node).slice(logged)).toContain('caught up by snapshot'));
  await links.cutOnly(3, 4);
  await expectObject(linked, 'staged', xor(data, increment));
  expect((await store.status()).nodes[node - 1].damaged).toBe(0);
});

test('a node that missed 100 MB of writes is sent no share, and then carries reads', async ({
  cluster,
  store,
  links,
  linked,
}) => {
  const [old, fresh] = [randomBytes(10e6), randomBytes(70e6)];
  const [increment, tail, overwrite] = [0, 1, 2].map(() => randomBytes(10e6));
  await store.put('changed', old);
  await store.put('overwritten', old);
  const usedBytes = async () => (await store.status()).nodes[3].usedBytes;
  await cluster.kill(4);
  const filesBefore = cluster.fileBytes(4);
  await store.put('fresh', fresh);
  await store.update('changed', increment);
  await store.append('changed', tail);
  await store.write('overwritten', 0, overwrite);

  // The node returns behind a proxy at its old address, which so counts its peers' bytes too.
  const [address, hidden] = [cluster.port(4), cluster.port(20)];
  const front = new Link(address, hidden);
  const listenOn = (port) => patchJson(cluster.nodeConfig(4), { listen: { host: '127.0.0.1', port } });
  onTestFinished(async () => {
    await cluster.kill(4);
    front.cut();
    listenOn(address);
  });
  listenOn(hidden);
  await front.mend();
  await cluster.heal();
  await links.cutOnly(3, 5);
  await eventually(() => linked.get('overwritten', { length: 1 }));
  const caughtUp = { sent: front.sent, usedBytes: await usedBytes() };

  expect((await expectObject(linked, 'fresh', fresh)).cost.dropouts).toEqual([3, 5]);
  await expectObject(linked, 'changed', Buffer.concat([xor(old, increment), tail]));
  await expectObject(linked, 'overwritten', overwrite);
  // Its shares of these writes would have been over 30 MB. This is the log, and requests.
  expect(front.sent).toBeLessThan(1e6);
  expect(front.received).toBeGreaterThan(60e6);
  expect(cluster.fileBytes(4)).toBeLessThanOrEqual(filesBefore);
  expect(await usedBytes()).toBeLessThanOrEqual(caughtUp.usedBytes);
});

test('a clock that is a year ahead changes nothing, not even `modified`', async ({
  cluster,
  store,
  links,
  linked,
}) => {
  const YEAR_MS = 365 * 86_400_000;
  const shift = `const now = Date.now; Date.now = () => now() + ${YEAR_MS};`;
  const first = await store.put('clock', 'a', { id: 'first' });
  await cluster.kill(6);
  await cluster.startNode(6, {
    nodeFlags: ['--import', `data:text/javascript,${encodeURIComponent(shift)}`],
  });
  await cluster.heal();

  // With the others deaf to commits, the client has to commit through node 6.
  links.tap(({ route }, node) => {
    if (route === 'commit' && node !== 6) links.to(node).cut();
  });
  const second = await linked.append('clock', 'b');
  expect(second.version).toBeGreaterThan(first.version);
  const ahead = Date.parse((await store.stat('clock')).modified) - Date.now();
  expect(Math.abs(ahead)).toBeLessThan(YEAR_MS / 365);

  expect(await store.put('clock', 'a', { id: 'first' })).toMatchObject({ version: first.version });
  expect((await store.append('clock', 'c')).cost.dropouts).toEqual([]);
  await links.cutOnly(3, 4);
  await expectObject(linked, 'clock', 'abc');
});

test('a node on an empty directory needs repair, and never serves zeros for what it lost', async ({
  cluster,
  store,
  links,
  linked,
}) => {
  const data = randomBytes(SEGMENT);
  await store.put('lost', data);
  await cluster.wipe(7);
  await cluster.heal();
  expect((await expectObject(store, 'lost', data)).cost.dropouts).toEqual([7]);
  await eventually(async () => {
    const { nodes, objects } = await store.status();
    expect(nodes[6]).toMatchObject({ recovering: false, damaged: objects });
  });

  // An increment that it does get must not pass for its whole share.
  expect((await store.update('lost', 'x')).cost.dropouts).toEqual([]);
  await links.cutOnly(3, 4);
  await expectError(linked.get('lost'), 'UNAVAILABLE', /node 7 \(its share needs repair\).*rdcds repair/);
  await store.put('lost', 'written anew');
  await expectObject(linked, 'lost', 'written anew');
});
