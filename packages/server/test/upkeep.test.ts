import { CLAIM_EPOCHS } from '@rdcds/protocol';
import { expect, test } from 'vitest';
import { newCatalog } from './lone-catalog.js';

const PUT = { kind: 'put', size: 1 };
const PROGRESS = {
  activity: { chore: 'scrub', left: 5, leftMs: null, failed: 0 },
  scrub: {
    round: { after: { key: 'k', slot: null }, checked: 1, failed: 0, workedMs: 9 },
    last: null,
    isDueEarly: false,
  },
};

test("a claim passes on when it has run out, with its holder's place, and a late holder cannot set that back", async () => {
  const lone = newCatalog();
  const claim = (holder, progress?) =>
    lone.apply({ type: 'upkeep', step: { kind: 'claim', job: 'keep', holder, isLast: false, progress } })
      .outcome;
  const runOut = () => Array.from({ length: CLAIM_EPOCHS + 1 }, () => lone.tick());
  claim('a');
  claim('a', PROGRESS);
  expect(claim('b').rejection.code).toBe('CONFLICT');
  await lone.restart();
  expect(lone.catalog.upkeep.status.keeper).toEqual(PROGRESS.activity);
  runOut();
  expect(lone.catalog.upkeep.status.keeper).toBeNull();
  expect(claim('b')).toEqual({ scrub: PROGRESS.scrub });
  runOut();
  expect(claim('a', { ...PROGRESS, scrub: { ...PROGRESS.scrub, round: null } }).rejection.code).toBe(
    'CONFLICT',
  );
  expect(claim('c')).toEqual({ scrub: PROGRESS.scrub });
});

test('a record that is renamed to a key which the walk has passed is still listed as old', () => {
  const { apply, change, catalog } = newCatalog();
  for (let at = 1000; at < 2200; at++) change(`m${at}`, PUT);
  const age = () => apply({ type: 'upkeep', step: { kind: 'age', id: 'once' } }).outcome;
  const { receipt, isCounting } = age();
  expect(isCounting).toBe(true);
  change('a', { kind: 'rename', source: 'm2199', ifSourceVersion: null });
  change('m2198', PUT);
  change('m1000', { kind: 'delete' });
  expect([age(), age()]).toEqual([{ receipt, isCounting }, { receipt }]);
  expect(catalog.refreshIndex.count).toBe(1198);
  expect(catalog.refreshIndex.page('', false).entries[0]).toMatchObject({
    record: { key: 'a' },
    isOld: true,
  });
});

test("only an admin's refresh that renews takes a record off that list", () => {
  const { apply, change, versionOf, catalog } = newCatalog();
  const created = versionOf('k', PUT);
  apply({ type: 'upkeep', step: { kind: 'age', id: 'once' } });
  const refresh = (extras) => {
    expect(change('k', { kind: 'refresh', created, size: 1 }, extras).outcome.receipt.version).toBe(created);
    return catalog.refreshIndex.count;
  };
  expect([{ byAdmin: true }, { renews: true }, { renews: true, byAdmin: true }].map(refresh)).toEqual([
    1, 1, 0,
  ]);
});

test('reports are kept once each, only for what exists, and within a limit', () => {
  const { apply, versionOf, catalog } = newCatalog();
  const report = (key, created) => apply({ type: 'upkeep', step: { kind: 'report', key, created } });
  const created = versionOf('k', PUT);
  for (const key of ['k', 'k', 'other']) report(key, created);
  report('k', created + 1);
  expect(catalog.upkeep.reported()).toEqual([{ key: 'k', created }]);
  for (let at = 0; at < 1100; at++) report(`k${at}`, versionOf(`k${at}`, PUT));
  expect(catalog.upkeep.status.reports).toBe(1000);
});

test('a backup that is in the log twice is made once', () => {
  const { apply } = newCatalog();
  const order = () => apply({ type: 'upkeep', step: { kind: 'backUp', name: 'n', id: 'once' } });
  const first = order();
  expect(first.backup).toMatchObject({ name: 'n' });
  expect(order()).toEqual({ outcome: first.outcome });
});
