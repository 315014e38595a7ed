// Where something cannot work, the command names a way out that does.
import { existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { SMALL_SHAPE } from '../harness/cluster.js';
import { freePortFlags, polled, Sandbox } from './command.js';

const box = new Sandbox();

/** The environment of a command that runs `source` first. */
function preloading(name, source) {
  writeFileSync(box.path(`${name}.cjs`), source);
  return { NODE_OPTIONS: `--require ${box.path(`${name}.cjs`)}` };
}

/** Follows the advice that ends a line. */
async function follow(stderr, opening) {
  const [, words] = new RegExp(`${opening} with: (?:npx )?rdcds (.*)`).exec(stderr);
  await box.ok(words.replace('NAME', 'second').split(' '));
}

beforeAll(async () => {
  await box.ok(['init', 'c', ...SMALL_SHAPE, '--tls', ...(await freePortFlags())]);
});

describe.each(['fs-native-extensions', 'lmdb'])('where %s has no binary', (name) => {
  const env = preloading(
    name,
    `const { dlopen } = process;
     process.dlopen = (module, path, ...rest) => {
       if (path.includes('${name}')) throw new Error('Cannot find addon\\nat any of these paths');
       return dlopen(module, path, ...rest);
     };`,
  );

  test('init leaves the formatting to the machines of the nodes, and grants take turns', async () => {
    const { stderr } = await box.ok(['init', name, ...SMALL_SHAPE, ...(await freePortFlags()), '--tls'], {
      env,
    });
    expect(stderr).toMatch(/Nodes cannot run on this system[\s\S]*rdcds format --config/);
    await box.ok(['format', '--config', `${name}/node-1/node.json`]);

    const edit = (...args) => box.ok([...args, '--dir', name], { env });
    await Promise.all(['a', 'b', 'c'].map((client) => edit('grant', client, '--role', 'read')));
    await Promise.all([edit('revoke', 'b'), edit('renew')]);
    const listed = JSON.parse((await edit('credentials', '--json')).stdout);
    expect(listed.map((entry) => `${entry.name} ${entry.nodes}`).sort()).toEqual([
      'a 1,2,3',
      'admin 1,2,3',
      'c 1,2,3',
    ]);
    expect(readdirSync(box.path(name))).not.toContain('.editing');
  });

  test.each(['up fresh', 'node --config c/node-1/node.json', 'format --config c/node-1/node.json'])(
    '%s says so in one line',
    async (line) => {
      expect(await box.refused(2, line.split(' '), { env })).toMatch(
        new RegExp(`cannot run on this system.*${name}`),
      );
      expect(existsSync(box.path('fresh'))).toBe(false);
    },
  );
});

test('client commands load nothing that only nodes need', async () => {
  const up = await box.up('c');
  const env = {
    RDCDS_CONFIG: 'c/client.json',
    ...preloading(
      'strict',
      `const { dlopen } = process;
       process.dlopen = (...args) => (/lmdb|fs-native/.test(args[1]) ? process.exit(99) : dlopen(...args));`,
    ),
  };
  for (const line of ['put k', 'ls', 'status', 'scrub', 'create v --length 1 --limit 9', 'add v', 'plan']) {
    await box.ok(line.split(' '), { env, input: '7' });
  }
  expect((await box.ok(['get', 'k'], { env })).stdout).toBe('7');

  const create = 'create w --length 1 --limit 1 --min-contributions 3 --max-contributions 2'.split(' ');
  expect(await box.refused(2, create, { env })).toMatch(/need 3 contributions to close, but take at most 2/);
  expect(await box.refused(1, ['stat', 'minContributions'], { env })).toContain('"minContributions"');
  process.kill(up.pids[2], 'SIGKILL');
  await polled(async () => (await box.run(['put', 'k'], { env, input: '8' })).stderr).toMatch(
    /pass --secrecy 0/,
  );
  await up.stop();
});

test('up says that certificates have expired, and how to renew them', async () => {
  const longAgo = preloading('past', 'Date.now = () => Date.UTC(2020, 0, 1);');
  await box.ok(['renew', '--dir', 'c'], { env: longAgo });
  const up = await box.up('c');
  expect(up.output().stderr).toMatch(/expired on nodes 1, 2, 3/);
  await follow(up.output().stderr, 'Renew');
  await polled(async () => (await box.run(['get', 'k', '--config', 'c/client.json'])).stdout).toBe('7');
  await up.stop();
});

test('revoking the last admin warns, and up recommends only a config that works', async () => {
  await box.ok(['grant', 'spare', '--role', 'admin', '--dir', 'c']);
  expect((await box.ok(['revoke', 'spare', '--dir', 'c'])).stderr).not.toContain('Warning');
  const { stderr } = await box.ok(['revoke', 'admin', '--dir', 'c']);
  expect(stderr).toMatch(/c\/client.json no longer works.*\n.*last admin.*grant NAME --role admin --dir c\n/);

  const locked = await box.up('c');
  expect(locked.output().stderr).not.toMatch(/client.json|put greeting/);
  await follow(locked.output().stderr, 'Make one');
  await locked.stop();

  rmSync(box.path('c/client.json'));
  const [, config] = /RDCDS_CONFIG=(.*)/.exec((await box.up('c')).output().stderr);
  expect(config).toMatch(/clients\/second.json$/);
  expect((await box.ok(['get', 'k', '--config', config])).stdout).toBe('7');
});
