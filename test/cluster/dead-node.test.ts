import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect, onTestFinished } from 'vitest';
import { liveMemory } from '../../bench/measure/live-memory.js';
import { testWithCluster } from '../harness/fixtures.js';
import { SMALL_SHAPE } from '../operations/wire.js';

const test = testWithCluster({ flags: SMALL_SHAPE });

test('a client keeps nothing of its dials to a dead node', async ({ cluster, store }) => {
  await cluster.kill(3);
  await store.status();
  const sockets: WeakRef<object>[] = [];
  const note = ({ socket }) => sockets.push(new WeakRef(socket));
  subscribe('net.client.socket', note);
  onTestFinished(() => void unsubscribe('net.client.socket', note));
  while (sockets.length < 200) expect((await store.status()).nodes[2].up).toBe(false);
  await liveMemory();
  expect(sockets.filter((socket) => socket.deref()).length).toBeLessThan(20);
});
