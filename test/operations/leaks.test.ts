import { execFile, spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { test } from 'vitest';
import { TestCluster } from '../harness/cluster.js';
import { MANNERS } from './rude-node.js';

const PROBE = fileURLToPath(new URL('leak-probe.ts', import.meta.url));

// On plain loopback the kernel takes megabytes at once. In this private network, as on a real one, a request stays
// in the client's memory until the node reads it.
const NARROW = 'ip link set lo up mtu 1500 && echo 4096 16384 65536 > /proc/sys/net/ipv4/tcp_wmem';
const UNSHARE = ['--map-root-user', '--net', 'sh', '-c', `${NARROW} && exec "$@"`, 'sh'];
const wrapper = spawnSync('unshare', [...UNSHARE, 'true']).status === 0 ? ['unshare', ...UNSHARE] : [];

test.concurrent.for([
  { over: 'plain TCP', flags: [] },
  { over: 'TLS', flags: ['--tls'] },
])(
  'over $over, a node that answers early, late, twice or never gets only its own shares',
  async ({ flags }, { expect, onTestFinished }) => {
    const cluster = await TestCluster.create({ flags });
    onTestFinished(() => cluster.stop());
    const [command, ...args] = [...wrapper, process.execPath, '--import', 'tsx', PROBE, cluster.dir];
    const { stdout } = await promisify(execFile)(command, args);

    const findings = JSON.parse(stdout);
    expect(findings).toHaveLength(2 * MANNERS.length);
    expect(findings.filter(({ marks, foreign }) => marks + foreign > 0)).toEqual([]);
    expect(findings.filter(({ rudeness }) => rudeness === 0)).toEqual([]);
  },
);
