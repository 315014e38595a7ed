import { DAY_MS, formatOf, hashToken, MAX_CONTRIBUTORS } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { newCatalog } from './lone-catalog.js';

const FORMAT = { field: 'p31', length: 1, limit: 1, scale: 1, maxContributions: 9999, minContributions: 2 };
const RUNS = [{ segment: 0, count: 1, round: 0, participants: [0] }];
const DEADLINE = DAY_MS + 1000;

/** Its commands go straight to the catalog, as those of a modified client would. */
function newSums() {
  const lone = newCatalog();
  lone.tick();
  const create = (key, format = {}, fields = {}, extras = {}) =>
    lone.change(
      key,
      { kind: 'create', size: 4, format: { ...FORMAT, ...format }, ...fields },
      { by: 'boss', ...extras },
    );
  const add = (key, by, terms?) => {
    const operation = { kind: 'add', created: lone.catalog.record(key).created, ...(terms && { terms }) };
    return lone.change(key, operation, { by, countsOnce: true, runs: RUNS }).outcome.rejection;
  };
  return Object.assign(lone, { create, add });
}

test('each named contributor adds once, under whichever ids, and nobody else does', () => {
  const { catalog, create, add } = newSums();
  create('sum', {}, { named: ['b', 'a', 'c', 'a'] });
  const codes = ['c', 'boss', 'a', 'c'].map((by) => add('sum', by)?.code);
  expect(codes).toEqual([undefined, 'FORBIDDEN', undefined, 'CONFLICT']);
  expect(catalog.record('sum')).toMatchObject({
    named: ['a', 'b', 'c'],
    contributors: ['a', 'c'],
    vector: { contributions: 2 },
  });
});

test('a contribution is refused unless the vector meets its terms', () => {
  const { catalog, create, add } = newSums();
  create('unnamed', { minContributions: 9 });
  create('named', { minContributions: 3 }, { named: ['a', 'b', 'c', 'd'] });
  const unmet = (key, terms) => add(key, 'a', terms)?.details.term;
  expect(unmet('unnamed', { minOthers: 1 })).toBe('minOthers');
  expect(unmet('unnamed', { among: ['a'] })).toBe('among');
  expect(unmet('named', { minOthers: 3 })).toBe('minOthers');
  expect(unmet('named', { among: ['a', 'b', 'c'] })).toBe('among');
  expect(catalog.record('named').contributors).toEqual([]);
  expect(add('named', 'a', { minOthers: 2, among: ['e', 'd', 'c', 'b', 'a'] })).toBeUndefined();
});

test('the list of contributors has a limit, which those on it do not meet', () => {
  const { create, add } = newSums();
  create('sum');
  for (let n = 0; n < MAX_CONTRIBUTORS; n++) add('sum', `site-${n}`);
  expect([add('sum', 'late')?.details.limit, add('sum', 'site-0')]).toEqual([MAX_CONTRIBUTORS, undefined]);
});

test('a deadline closes a sum that has its minimum and discards one that has not, after a restart too', async () => {
  const sums = newSums();
  for (const key of ['full', 'short', 'replaced']) sums.create(key, { deadline: DEADLINE });
  for (const by of ['a', 'b']) sums.add('full', by);
  for (const by of ['a', 'a']) sums.add('short', by);
  sums.create('replaced', {}, {}, { ifVersion: sums.catalog.record('replaced').version });
  const [full, short] = ['full', 'short'].map((key) => sums.catalog.record(key));
  expect(sums.tick(DEADLINE - 1).retired).toEqual([]);
  await sums.restart();

  expect(sums.tick(DEADLINE).retired).toEqual([short.created]);
  const { version } = sums.catalog;
  const closed = { ...full, version, stamp: full.version, modified: DEADLINE };
  expect(sums.catalog.record('full')).toEqual({ ...closed, vector: { ...full.vector, closed: version } });
  expect(sums.catalog.record('short')).toBeUndefined();
  expect(sums.catalog.record('replaced').vector.closed).toBe(0);
  expect(sums.create('late', { deadline: DEADLINE }).outcome.rejection.message).toContain('in the future');
});

test('no deadline comes while the clocks are in doubt', () => {
  const { catalog, create, tick, apply } = newSums();
  create('sum', { deadline: DEADLINE });
  tick(9 * DAY_MS);
  expect(catalog.record('sum')).toBeDefined();
  apply({ type: 'acceptTime' });
  tick(9 * DAY_MS);
  expect(catalog.record('sum')).toBeUndefined();
});

test('many deadlines at once take several ticks, and no sum takes a contribution meanwhile', () => {
  const { catalog, create, add, tick } = newSums();
  for (let n = 0; n < 100; n++) create(`sum-${n}`, { deadline: DEADLINE });
  tick(DEADLINE);
  expect(add('sum-99', 'a').message).toContain('past its deadline');
  tick(DEADLINE);
  expect(catalog.state.objects).toBe(0);
});

test("a mover's copy keeps its contributors, and meets its deadline only once its group owns it", () => {
  const { catalog, apply, create, add, tick } = newSums();
  apply({ type: 'group', step: { kind: 'join', group: 2, members: ['one', 'two'] } });
  const incoming = { move: 1, from: '' };
  apply({ type: 'group', step: { kind: 'receive', ...incoming, until: null, source: 1 } });
  const kept = { move: 1, version: 5, stamp: 5, origin: 3, modified: 0, contributions: 1, isClosed: false };
  const moved = { ...kept, contributors: ['a'] };
  create('due', { minContributions: 0, deadline: DAY_MS }, {}, { moved });
  create('open', { minContributions: 0 }, { named: ['a', 'b'] }, { moved });
  tick();
  expect(catalog.record('due').vector.closed).toBe(0);
  apply({ type: 'group', step: { kind: 'expect', ...incoming, hash: hashToken('token'), since: 1 } });
  apply({ type: 'group', step: { kind: 'takeOver', token: 'token' } });
  tick();
  expect(catalog.record('due').vector.closed).toBe(catalog.version);
  expect([add('open', 'a')?.code, add('open', 'b')]).toEqual(['CONFLICT', undefined]);
});

test.for([
  { kind: 'create', format: FORMAT, named: ['a'] },
  { kind: 'create', format: FORMAT, form: '' },
  { kind: 'create', format: { ...FORMAT, maxWeight: 1 } },
  { kind: 'create', format: { ...FORMAT, deadline: 0 } },
  { kind: 'add', created: 1, terms: {} },
])('a change with a rule needs format 3: %#', (operation) => {
  expect(formatOf({ type: 'change', key: 'sum', operation })).toBe(3);
});
