import { BufferPool, systemRuntime } from '@rdcds/platform';
import { NO_PAYLOAD } from '@rdcds/protocol';
import { expect, test, vi } from 'vitest';
import { Channel } from '../src/connecting/channel.js';
import { NodeDown } from '../src/connecting/faults.js';

test('a call under way stays in doubt when its node refuses a later connection', async () => {
  const send = vi.fn(() => () => undefined);
  const tools = { transport: { send }, runtime: systemRuntime, pool: new BufferPool() };
  const channel = new Channel(0, 'submit', tools, {
    onRequest: vi.fn(),
    onSettled: vi.fn(),
    isFar: () => false,
  });
  const call = () => channel.call({ value: null, payload: NO_PAYLOAD }, 0).catch(({ unsent }) => unsent);
  const underWay = call();
  await vi.waitUntil(() => send.mock.calls.length === 1);
  const queued = call();
  channel.failAll(new NodeDown('connection refused', true));
  expect([await underWay, await queued]).toEqual([false, true]);
});
