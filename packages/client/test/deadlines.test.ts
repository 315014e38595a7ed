import { createShape } from '@rdcds/coding';
import { systemRuntime } from '@rdcds/platform';
import { Refusal } from '@rdcds/protocol';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { retry, Setback } from '../src/calls/retry.js';
import { Task } from '../src/calls/task.js';
import { Attempt } from '../src/changing/attempt.js';
import { Cluster } from '../src/connecting/cluster.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function transfer(task, seconds) {
  for (let second = 0; second < seconds; second++) {
    await pause(1000);
    task.progress(1);
  }
}

async function outcomeAfter(ms, work) {
  const outcome = work.catch(({ code }) => code);
  await vi.advanceTimersByTimeAsync(ms);
  return Promise.race([outcome, 'still running']);
}

/** Stages a chunk on a node that is overloaded for so many requests. */
function stageOnBusyNode(task, refusals) {
  const shape = createShape({ nodes: 3, readThreshold: 2, storageFactor: 1, constrained: 0 });
  const cluster = new Cluster({ shape, verify: 0, runtime: systemRuntime, transport: { onHangUp() {} } });
  let left = refusals;
  cluster.channel = () => ({
    call: async () => {
      throw left-- > 0 ? new Refusal('BUSY', 'overloaded') : new Refusal('FULL', 'it was heard');
    },
  });
  const catalog = { keepAlive: () => ({}) };
  const attempt = new Attempt({ cluster, catalog, ids: { next: () => 'id' } }, task, 'key');
  return attempt.stage(0, 'gf256', 0, { stripes: 1, bytes: new Uint8Array(16) });
}

test('a long transfer can start over, however many tries were turned away before it', async () => {
  const task = new Task(systemRuntime, 'id', {});
  const call = retry(task, async () => {
    if (task.tries === 10) await transfer(task, 60);
    if (task.tries <= 10) throw new Setback('UNAVAILABLE', 'Again.');
    return 'done';
  });
  expect(await outcomeAfter(70_000, call)).toBe('done');
});

test('a call that makes progress in every try and never wins still ends', async () => {
  const task = new Task(systemRuntime, 'id', {});
  const call = retry(task, async () => {
    await transfer(task, 1);
    throw new Setback('CONFLICT', 'Again.');
  });
  expect(await outcomeAfter(40_000, call)).toBe('CONFLICT');
});

test('a late try of a long transfer still waits for an overloaded node', async () => {
  const task = new Task(systemRuntime, 'id', {});
  const call = retry(task, async () => {
    await transfer(task, task.tries < 5 ? 1 : 60);
    if (task.tries < 5) throw new Setback('CONFLICT', 'Again.');
    await stageOnBusyNode(task, 2);
  });
  expect(await outcomeAfter(70_000, call)).toBe('FULL');
});

test("other segments' progress does not prolong the wait for an overloaded node", async () => {
  const task = new Task(systemRuntime, 'id', {});
  void transfer(task, 60);
  expect(await outcomeAfter(35_000, stageOnBusyNode(task, Number.POSITIVE_INFINITY))).toBe('BUSY');
});
