// Everything here imports the package as a user gets it: built as a wheel, and installed. It all shares one cluster.
import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CLI, readJson, TestCluster } from '../harness/cluster.js';
import { GatewayProcess } from '../harness/gateway-process.js';
import { reservePorts } from '../harness/ports.js';
import { CHECKOUT, grant, pythonEnvironment } from './parties.js';

const SITES = Array.from({ length: 7 }, (_, index) => `site-${index + 1}`);

let cluster: TestCluster;
let installed: string;
const gateways = new Map<string, GatewayProcess>();

/** Resolves to what the program printed, and fails with all of that unless it exits with 0. */
function run(program: string, args: string[], env = {}, cwd = CHECKOUT): Promise<string> {
  return new Promise((resolve, reject) =>
    execFile(program, args, { cwd, env: { ...pythonEnvironment(installed), ...env } }, (error, out, err) =>
      error ? reject(new Error(`${out}\n${err}`, { cause: error })) : resolve(out),
    ),
  );
}

async function installWheel(): Promise<void> {
  const wheels = join(cluster.root, 'wheels');
  await run('python', ['-m', 'build', '--wheel', '--no-isolation', '--outdir', wheels, 'python']);
  const wheel = join(wheels, readdirSync(wheels)[0]);
  await run('python', ['-m', 'pip', 'install', '--no-index', '--no-deps', '--target', installed, wheel]);
}

async function startGateways(): Promise<void> {
  const configs = [
    ['admin', cluster.clientConfig],
    ['coordinator', await grant(cluster, 'coordinator', 'write')],
  ];
  for (const name of SITES) configs.push([name, await grant(cluster, name, 'add')]);
  // One has TLS, so that both kinds of endpoint are tried.
  await Promise.all(
    configs.map(async ([name, config]) =>
      gateways.set(name, await GatewayProcess.start(cluster, { config, tls: name === 'site-3' })),
    ),
  );
}

function pytest(...args: string[]): Promise<string> {
  const env = {
    RDCDS_TEST_GATEWAYS: JSON.stringify(
      Object.fromEntries([...gateways].map(([name, one]) => [name, one.access])),
    ),
    RDCDS_TEST_NODE_PID: String(cluster.pid(4)),
    AWS_CA_BUNDLE: gateways.get('site-3').access.caFile,
  };
  return run(
    'python',
    ['-m', 'pytest', '-q', '-p', 'no:cacheprovider', ...args],
    env,
    join(CHECKOUT, 'python'),
  );
}

beforeAll(async () => {
  cluster = await TestCluster.start({ epochMs: 1000 });
  installed = join(cluster.root, 'site-packages');
  await Promise.all([installWheel(), startGateways()]);
});

afterAll(async () => {
  await Promise.all([...gateways.values()].map((gateway) => gateway.stop()));
  await cluster?.stop();
});

test('the wheel has the version of the release, and says that it is typed', () => {
  const { version } = readJson(join(CHECKOUT, 'package.json'));
  expect(readdirSync(installed)).toContain(`rdcds-${version}.dist-info`);
  expect(existsSync(join(installed, 'rdcds', 'py.typed'))).toBe(true);
});

test("the package's own tests pass", async () => {
  expect(await pytest('--ignore', 'tests/test_consortium.py')).toMatch(/^\d+ passed in/m);
});

test('the page on Python prints what it says', async () => {
  const page = readFileSync(join(CHECKOUT, 'docs/how-to/python.md'), 'utf8');
  const steps = page.slice(page.indexOf('## Give each'), page.indexOf('## Use it'));
  const [setUp, ...rest] = Array.from(steps.matchAll(/```sh\n(.*?)```/gs), ([, code]) => code);
  const ports = await reservePorts();
  // A reader's pause between two steps gives the gateways time to start.
  const pause = [1, 2, 3].map(
    (n) => `until (: </dev/tcp/127.0.0.1/720${n}) 2>/dev/null; do sleep 0.1; done\n`,
  );
  const script = ["set -e; trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n", setUp, ...pause, ...rest]
    .join('')
    .replace(/npx rdcds|node dist\/cli\.js/g, `"${process.execPath}" "${CLI}"`)
    .replace(/\b720(\d)\b/g, (_, n) => String(ports.base + Number(n)))
    .replaceAll('7100', new URL(gateways.get('admin').access.endpoint).port);
  symlinkSync(cluster.dir, join(cluster.root, '.rdcds'));
  const printed = await run('bash', ['-c', script], {}, cluster.root).finally(ports.release);
  const said = Array.from(steps.matchAll(/```text\n(.*?)```/gs), ([, text]) => text);
  expect(said).toHaveLength(2);
  for (const text of said) expect(printed).toContain(text);
});

test('the federated example learns what plain weighted averaging does', async () => {
  const folder = join(CHECKOUT, 'examples/federated-learning-python');
  const plain = `
from model import *
model, sites = new_model(), [load_data(site) for site in range(1, 5)]
for number in range(1, 4):
    updates, sizes = [train(model, data) for data in sites], [len(data[0]) for data in sites]
    model = {name: model[name] + np.average([one[name] for one in updates], 0, sizes) for name in model}
    print(f"Round {number}: 4 sites, {sum(sizes)} samples, accuracy {accuracy(model, load_data(0)):.2%}")`;
  const printed = await run('python', ['run.py', '--dir', cluster.dir, '--rounds', '3'], {}, folder);
  expect(printed).toBe(await run('python', ['-c', plain], {}, folder));
  expect(Number(/([\d.]+)%\n$/.exec(printed)[1])).toBeGreaterThan(60);
});

test('seven contributors get the weighted mean, whatever some of them do, while a node is killed', async () => {
  const ended = cluster.exit(4);
  expect(await pytest('tests/test_consortium.py')).toMatch(/^1 passed in/m);
  expect(await ended).toBe('SIGKILL');
});
