// Clients that sit idle while a group is added, and another is drained into it and switched off.
import { copyFileSync } from 'node:fs';
import { connect, type Store } from '@rdcds/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Sandbox } from '../cli/command.js';
import { SMALL_SHAPE, TestCluster } from '../harness/cluster.js';
import { all } from './mixed-load.js';

const sandbox = new Sandbox();
const KEYS = ['a', 'b', 'c', 'z'];
const REMOVE_WITH_OLD_CONFIG = ['group', 'remove', '1', '--config', 'two-groups.json'];
let groups: TestCluster[];
let whileItRan: string;
let idle: Record<string, Store>;

const group = (...args: string[]) => ['group', ...args, '--config', groups[0].clientConfig];

beforeAll(async () => {
  groups = await Promise.all([1, 2, 3].map(() => TestCluster.start({ flags: SMALL_SHAPE })));
  const config = groups[0].clientConfig;
  const alone = await connect(config);
  for (const key of KEYS) await alone.put(key, key);
  await sandbox.ok(group('add', groups[1].clientConfig));
  await sandbox.ok(group('move', '--to', '2', '--from', 'm'));
  copyFileSync(config, sandbox.path('two-groups.json'));
  const [unused, used, lister] = await Promise.all([1, 2, 3].map(() => connect(config)));
  idle = { alone, unused, used, lister };
  await all(used.list());

  // Group 2 takes no part in this move, so it goes on naming group 1 as the owner.
  await sandbox.ok(group('add', groups[2].clientConfig));
  await sandbox.ok(group('move', '--to', '3', '--until', 'm'));
  whileItRan = await sandbox.refused(1, REMOVE_WITH_OLD_CONFIG);
  await sandbox.ok(group('remove', '1'));
  await groups[0].kill(...groups[0].nodes);
}, 120_000);

afterAll(async () => {
  await Promise.all(Object.values(idle ?? {}).map((store) => store.close()));
  await Promise.all(groups?.map((one) => one.stop()) ?? []);
});

test.each(['alone', 'unused', 'used'])(
  'the first calls of the %s client find the new owner',
  async (name) => {
    const reads = await Promise.all(KEYS.map((key) => idle[name].get(key)));
    expect(reads.map(({ data }) => Buffer.from(data).toString())).toEqual(KEYS);
  },
);

test('so does a listing', async () => {
  expect((await all(idle.lister.list())).map(({ key }) => key)).toEqual(KEYS);
});

test('a config that was left behind is sent to its successor, and not to a drain', async () => {
  expect(whileItRan).toMatch(/belongs to group 3 .*which this config lacks/);
  const refusal = await sandbox.refused(1, REMOVE_WITH_OLD_CONFIG);
  expect(refusal).toMatch(/^rdcds: Group 1 does not answer.*the config that `rdcds group add` issued/);
});
