import { beforeAll, expect, test } from 'vitest';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { freePortFlags, Sandbox } from './command.js';

const box = new Sandbox();
const create = (key, scale) => box.ok(['create', key, '--length', '3', '--limit', '10000', '--scale', scale]);

beforeAll(async () => {
  await box.up(...(await freePortFlags()), ...SMALL_SHAPE);
  await create('fine', '1000');
});

test('--dry-run prints the contribution as it would count, and adds nothing', async () => {
  const input = 'site,kWh\na,1.23456\nb,3\nc,-5\nTotal,9\n';
  const add = ['add', 'fine', '--heading', 'kWh', '--skip-last', '1', '--dry-run'];
  expect(await box.ok(add, { input })).toMatchObject({
    stdout: '[1.235,3,-5]\n',
    stderr: 'fine: a dry run, so nothing was added.\n',
  });
  expect(await box.json(add, { input })).toEqual({ values: [1.235, 3, -5], dryRun: true });
  expect(await box.refused(2, ['add', 'fine', '--dry-run'], { input: '[1, 20000, 1]' })).toMatch(/index 1/);
  expect(await box.json(['get', 'fine'])).toMatchObject({ values: [0, 0, 0], contributions: 0 });
});

test('a reading that the length settles is reported, and a contribution that looks wrong takes --force', async () => {
  await create('coarse', '1');
  const grouped = await box.ok(['add', 'coarse'], { input: '1 200\n2 300\n3 400\n' });
  expect(grouped.stderr).toMatch(/one number a line.*--separator none/);
  const [small, total] = [{ input: '[0.4, 0.25, -0.3]' }, { input: 'a,1\nb,3\nTotal,4\n' }];
  expect(await box.refused(2, ['add', 'coarse'], small)).toMatch(/into 0.*--scale.*--force/);
  expect(await box.refused(2, ['add', 'coarse', '--column', '2'], total)).toMatch(/like a total.*--force/);
  expect((await box.ok(['add', 'coarse', '--force'], small)).stderr).toMatch(/Warning: .* into 0.*--scale/);
  expect(await box.json(['get', 'coarse'])).toMatchObject({ values: [1200, 2300, 3400], contributions: 2 });
});

test('add exits once the count passes the length, though its input never ends', async () => {
  const add = box.start('add', 'fine');
  add.child.stdin.write('0.5\n'.repeat(200_000));
  expect(await add.ended).toMatchObject({ status: 2, stderr: expect.stringMatching(/more than 3 numbers/) });
});

test('a sum that names its contributors shows who is missing, and gives the weighted mean', async () => {
  const rules = ['--contributors', 'north,south,west', '--max-weight', '9', '--deadline', '2h'];
  await box.ok(['create', 'named', '--length', '2', '--limit', '9', '--scale', '4', ...rules]);
  const addAs = (name, ...flags) => ['add', 'named', '--config', `.rdcds/clients/${name}.json`, ...flags];
  for (const name of ['north', 'south']) await box.ok(['grant', name, '--role', 'add']);
  const input = '[30, 40]';
  const north = addAs('north', '--weight', '3', '--clip', '5');
  expect((await box.ok([...north, '--dry-run'], { input })).stdout).toBe('[3,4]\n');
  expect(await box.refused(1, [...north, '--min-others', '2'], { input })).toContain("contributor's terms");
  expect(await box.refused(1, [...north, '--among', 'north,south'], { input })).toContain('names "west"');
  await box.ok(north, { input });
  expect((await box.ok(['stat', 'named'])).stdout).toMatch(/missing +south, west\ncontributors +north\n/);
  await box.ok(addAs('south', '--weight', '1'), { input: '[-1, 0]' });
  await box.ok(['close', 'named']);
  expect(await box.json(['get', 'named', '--mean'])).toMatchObject({ values: [2, 3], weight: 4 });
  expect(await box.refused(2, ['create', 'x', '--length', '1', '--limit', '1', '--deadline', '2'])).toContain(
    'a span',
  );
});
