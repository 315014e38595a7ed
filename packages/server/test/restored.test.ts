import { createShape } from '@rdcds/coding';
import { systemRuntime } from '@rdcds/platform';
import { LATEST_FORMAT, Layout } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { Rows } from '../../../test/simulation/world/rows.js';
import { StorageNode } from '../src/storage-node.js';

test('a node that started as restored is still recovering after a crash and a plain start', async () => {
  const rows = new Rows();
  const engine = {
    get: (key) => rows.get(key),
    floor: (key) => rows.floor(key),
    scan: (from, to, limit) => rows.scan(from, to, limit),
    write: async (batch) => Array.from(batch, ([key, value]) => rows.set(key, value)),
  };
  const files = { listFrom: async () => [], remove: async () => undefined };
  const disk = {
    label: { format: LATEST_FORMAT },
    engine,
    files,
    packs: { cutAt: async () => undefined },
    journal: { read: () => Buffer.alloc(4096) },
  };
  const shape = createShape({ nodes: 3, readThreshold: 2, storageFactor: 1, constrained: 0 });
  const options = {
    node: 0,
    shape,
    layout: new Layout(shape),
    runtime: systemRuntime,
    disk,
    log: console,
    formatOfPeer: () => undefined,
  };

  async function startsRecovering(restored: boolean): Promise<boolean> {
    const node = new StorageNode({
      limits: {},
      ...options,
      epochMs: 1000,
      verifyBytesPerSecond: 0,
      restored,
    });
    await node.start();
    node.stop();
    return node.replica.raft.recovering;
  }

  await StorageNode.initialize(disk, systemRuntime);
  expect(await startsRecovering(false)).toBe(false);
  expect(await startsRecovering(true)).toBe(true);
  expect(await startsRecovering(false)).toBe(true);
});
