import { expect, test } from 'vitest';
import { type Answer, type Call, History, NotLinearizable } from './index.js';

const key = 'k';
const bytes = (...values: number[]) => Uint8Array.from(values);
const put = (...values: number[]): Call => ({ kind: 'put', key, data: bytes(...values) });
const flip = (bit: number, id?: string): Call => ({ kind: 'update', key, offset: 0, data: bytes(bit), id });
const get: Call = { kind: 'get', key };
const saw = (version: number, ...values: number[]): Answer => ({ version, data: bytes(...values) });
const create: Call = { kind: 'createVector', key, length: 2, limit: 9 };
const add: Call = { kind: 'add', key, values: [1, -2] };

const rename: Call = { kind: 'rename', source: key, key: 'new' };
const getNew: Call = { kind: 'get', key: 'new' };

type Step = [Call, Answer | string];

/** Each call ends before the next begins. A string is an error's code. */
function inTurn(...steps: Step[]): History {
  const history = new History();
  for (const [call, outcome] of steps) {
    const error = { code: String(outcome), message: 'It was expected otherwise.' };
    history.begin(call)(typeof outcome === 'string' ? { error } : { answer: outcome });
  }
  return history;
}

const first: Step = [put(0), { version: 1 }];

// biome-ignore format: a table
const GOOD: Record<string, Step[]> = {
  'every byte operation in turn': [
    [get, 'NOT_FOUND'], [put(1, 2), { version: 1, size: 2 }],
    [{ kind: 'append', key, data: bytes(3) }, { version: 2, size: 3 }],
    [{ kind: 'write', key, offset: 2, data: bytes(4, 5), ifVersion: 2 }, { version: 5, size: 4 }],
    [flip(8), { version: 6 }], [get, saw(6, 9, 2, 4, 5)],
    [{ kind: 'get', key, offset: 3, length: 9 }, saw(6, 5)], [{ kind: 'get', key, offset: 5 }, 'INVALID_ARGUMENT'],
    [{ kind: 'delete', key }, { deleted: true }], [{ kind: 'delete', key }, { deleted: false }],
  ],
  'a change in doubt that never happens': [first, [flip(1), 'OUTCOME_UNKNOWN'], [get, saw(1, 0)]],
  'a change in doubt that happens late': [first, [flip(1), 'OUTCOME_UNKNOWN'], [get, saw(1, 0)], [get, saw(4, 1)]],
  'a repeat that gets the first result': [
    first, [flip(1, 'a'), 'OUTCOME_UNKNOWN'], [flip(2), { version: 3 }], [flip(1, 'a'), { version: 2 }], [get, saw(3, 3)],
  ],
  'a refresh that moves the version': [first, [{ kind: 'refresh', key }, {}], [get, saw(2, 0)]],
  'a rename, there and back': [
    [rename, 'NOT_FOUND'], first, [rename, { version: 2 }], [get, 'NOT_FOUND'], [getNew, saw(2, 0)],
    [{ kind: 'rename', source: 'new', key, ifVersion: 0, ifSourceVersion: 2 }, { version: 3 }], [get, saw(3, 0)],
  ],
  'a rename in doubt that happens late': [first, [rename, 'OUTCOME_UNKNOWN'], [get, saw(1, 0)], [getNew, saw(5, 0)]],
  'a sum': [[create, { version: 1 }], [add, { version: 2 }], [add, { version: 3 }],
    [{ kind: 'getVector', key }, { version: 3, values: [2, -4], contributions: 2 }]],
};

// biome-ignore format: a table
const BAD: Record<string, Step[]> = {
  'a stale read': [first, [put(1), { version: 2 }], [get, saw(1, 0)]],
  'a lost update': [first, [flip(1), { version: 2 }], [get, saw(2, 0)]],
  'a torn read': [[put(1, 1), { version: 1 }], [put(2, 2), 'OUTCOME_UNKNOWN'], [get, saw(2, 2, 1)]],
  'a version that falls': [[put(0), { version: 2 }], [put(1), { version: 1 }]],
  'a version that moves by itself': [first, [get, saw(2, 0)]],
  'an effect of a call that changed nothing': [first, [flip(1), 'UNAVAILABLE'], [get, saw(2, 1)]],
  'a change in doubt that comes and goes': [first, [flip(1), 'OUTCOME_UNKNOWN'], [get, saw(2, 1)], [get, saw(3, 0)]],
  'a change seen before it was made': [first, [get, saw(2, 1)], [flip(1), 'OUTCOME_UNKNOWN']],
  'a repeat that counts twice': [first, [flip(1, 'a'), 'OUTCOME_UNKNOWN'], [flip(1, 'a'), { version: 3 }], [get, saw(3, 0)]],
  'a repeat with another result': [first, [flip(1, 'a'), { version: 2 }], [flip(1, 'a'), { version: 3 }]],
  'an object that goes missing': [first, [get, 'NOT_FOUND']],
  'an object that returns from deletion': [first, [{ kind: 'delete', key }, { deleted: true }], [get, saw(1, 0)]],
  'a condition that is ignored': [first, [{ ...put(1), ifVersion: 0 }, { version: 2 }]],
  'a conflict without cause': [first, [{ ...put(1), ifVersion: 1 }, 'CONFLICT']],
  'a rename that leaves its source': [first, [rename, { version: 2 }], [get, saw(1, 0)]],
  'a rename that is seen under both keys': [first, [rename, 'OUTCOME_UNKNOWN'], [getNew, saw(2, 0)], [get, saw(1, 0)]],
  'a rename that is seen under neither': [first, [rename, 'OUTCOME_UNKNOWN'], [get, 'NOT_FOUND'], [getNew, 'NOT_FOUND']],
  'a rename that loses the last write': [first, [flip(1), { version: 2 }], [rename, { version: 3 }], [getNew, saw(3, 0)]],
  'a rename of an open vector': [[create, { version: 1 }], [rename, { version: 2 }]],
  'a rename that ignores its condition': [first, [{ ...rename, ifSourceVersion: 7 }, { version: 8 }]],
  'a wrong size': [first, [{ kind: 'stat', key }, { version: 1, size: 2 }]],
  'a count that disagrees with its sum': [[create, { version: 1 }], [add, 'OUTCOME_UNKNOWN'],
    [{ kind: 'getVector', key }, { version: 2, values: [0, 0], contributions: 1 }]],
  'an add to a closed vector': [[create, { version: 1 }], [{ kind: 'closeVector', key }, {}], [add, { version: 3 }]],
};

test.each(Object.entries(GOOD))('the checker accepts %s', (_, steps) => {
  expect(() => inTurn(...steps).check()).not.toThrow();
});

test.each(Object.entries(BAD))('the checker rejects %s', (_, steps) => {
  expect(() => inTurn(...steps).check()).toThrow(NotLinearizable);
});

test('reads during a put may see either side of it, but not the new and then the old', () => {
  const during = (...answers: Answer[]): History => {
    const history = inTurn(first);
    const finish = history.begin(put(1));
    for (const answer of answers) history.begin(get)({ answer });
    finish({ answer: { version: 2 } });
    return history;
  };
  expect(() => during(saw(1, 0), saw(2, 1)).check()).not.toThrow();
  expect(() => during(saw(2, 1), saw(1, 0)).check()).toThrow(/No order explains the history of k/);
});

test('two keys that a rename once joined may count their versions apart, as in two groups', () => {
  const during = (slow: number): History => {
    const history = inTurn(first, [rename, { version: 2 }]);
    const finish = history.begin(put(1));
    history.begin({ ...put(2), key: 'new' })({ answer: { version: 50 } });
    history.begin(put(3))({ answer: { version: 10 } });
    finish({ answer: { version: slow } });
    history.begin(get)({ answer: saw(slow, 1) });
    return history;
  };
  expect(() => during(11).check()).not.toThrow();
  expect(() => during(9).check()).toThrow(NotLinearizable);
});

test('a long history with forty changes in doubt is decided', () => {
  const steps: Step[] = [[put(...Array(40).fill(0)), { version: 1 }]];
  const content = Array(40).fill(0);
  for (let at = 0; at < 40; at++) {
    steps.push([{ kind: 'update', key, offset: at, data: bytes(1) }, 'OUTCOME_UNKNOWN']);
    content[at] = at % 2;
    const version = 1 + 10 * Math.ceil(at / 2);
    for (let reads = 0; reads < 25; reads++) steps.push([get, saw(version, ...content)]);
  }
  expect(() => inTurn(...steps).check()).not.toThrow();
});
