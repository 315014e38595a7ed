// Listening on every address, on hosts with both IP families and with IPv4 alone.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { CLI, freePortFlags, polled, Sandbox, succeeds } from '../cli/command.js';
import { SMALL_SHAPE } from '../harness/cluster.js';

/** Answers as a kernel that was built or booted without IPv6 does. */
const NO_IPV6 = `
#include <errno.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>
int socket(int family, int type, int protocol) {
  if (family != AF_INET6) return syscall(SYS_socket, family, type, protocol);
  errno = EAFNOSUPPORT;
  return -1;
}`;

const box = new Sandbox();
const portFlags = await freePortFlags();
const port = portFlags[1];
const hasIPv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

function answers(host: string): Promise<boolean> {
  const socket = connect(Number(port), host);
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

beforeAll(async () => {
  for (const [dir, host] of Object.entries({ four: '0.0.0.0', six: '::' }))
    await box.ok(['init', dir, '--listen', host, ...SMALL_SHAPE, ...portFlags]);
  writeFileSync(box.path('no-ipv6.c'), NO_IPV6);
});

describe.each(['node', 's3', 'console'])('%s', (command) => {
  async function serve(dir: string, host: string, env = {}): Promise<void> {
    const flags =
      command === 'node'
        ? ['--config', `${dir}/node-1/node.json`]
        : ['--config', `${dir}/client.json`, '--port', port, '--listen', host, '--trusted-network'];
    const server = box.spawn(process.execPath, [CLI, command, ...flags], env);
    onTestFinished(() => server.stop());
    await polled(async () => server.child.exitCode !== null || (await answers('127.0.0.1'))).toBe(true);
    expect(server.child.exitCode, server.output().stderr).toBeNull();
  }

  test.runIf(hasIPv6)('at 0.0.0.0 answers over IPv6 too', async () => {
    await serve('four', '0.0.0.0');
    expect(await answers('::1')).toBe(true);
  });

  test.runIf(process.platform === 'linux' && succeeds('cc', '--version'))(
    'at :: starts on a host without IPv6',
    async () => {
      const library = box.path('no-ipv6.so');
      expect(succeeds('cc', '-shared', '-fPIC', '-o', library, box.path('no-ipv6.c'))).toBe(true);
      await serve('six', '::', { LD_PRELOAD: library });
      expect(await answers('::1')).toBe(false);
    },
  );
});
