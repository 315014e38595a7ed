import { Refusal } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { Objections } from '../src/cluster/faults.js';

test('a refusal ends a verified call only once more nodes than may lie have given that very one', () => {
  const objections = new Objections(1);
  const [truth, lie] = [new Refusal('FORBIDDEN', 'not yours'), new Refusal('MALFORMED', 'made up')];
  for (const [node, refusal] of [
    [0, truth],
    [0, truth],
    [1, lie],
  ])
    expect(objections.asFault(node, refusal).code).toBe('GARBLED');
  expect(() => objections.asFault(2, truth)).toThrow('Refused: not yours.');
});
