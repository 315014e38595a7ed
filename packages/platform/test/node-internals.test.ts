import { markAsUntransferable } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { releaseChunk } from '../src/node-internals.js';

test('a large chunk is freed at once, but never memory that it shares', () => {
  const [whole, shared] = [Buffer.allocUnsafeSlow(65_536), Buffer.allocUnsafeSlow(65_536)];
  releaseChunk(whole);
  releaseChunk(shared.subarray(1));
  expect([whole.length, shared.length]).toEqual([0, 65_536]);
});

test('a chunk that Node will not give up is left as it is', () => {
  const pinned = Buffer.allocUnsafeSlow(65_536);
  markAsUntransferable(pinned.buffer);
  for (const chunk of [pinned, new Uint8Array(new SharedArrayBuffer(65_536))]) {
    releaseChunk(chunk);
    expect(chunk.length).toBe(65_536);
  }
});
