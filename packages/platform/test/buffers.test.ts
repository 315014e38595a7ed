import { expect, test } from 'vitest';
import { releaseChunk } from '../src/buffers.js';

test('a large chunk is freed at once, but never memory that it shares', () => {
  const [whole, shared] = [Buffer.allocUnsafeSlow(65_536), Buffer.allocUnsafeSlow(65_536)];
  releaseChunk(whole);
  releaseChunk(shared.subarray(1));
  expect([whole.length, shared.length]).toEqual([0, 65_536]);
});
