import { Refusal } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { RefusalTally } from '../src/connecting/faults.js';

test('a refusal ends a verified call only once more nodes than may lie have given that very one', () => {
  const refusals = new RefusalTally(1);
  const [truth, lie] = [new Refusal('FORBIDDEN', 'not yours'), new Refusal('MALFORMED', 'made up')];
  for (const [node, refusal] of [
    [0, truth],
    [0, truth],
    [1, lie],
  ])
    expect(refusals.asFault(node, refusal).code).toBe('GARBLED');
  expect(() => refusals.asFault(2, truth)).toThrow('Refused: not yours.');
});
