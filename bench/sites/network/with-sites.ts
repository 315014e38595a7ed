// `tsx with-sites.ts COMMAND` runs a command at site 0 of an emulated wide-area network. Each site is a network namespace
// with nothing but loopback, so nothing in it can reach beyond the machine. `$SITES/at N COMMAND` runs a command at site N,
// and `$SITES/links` may be replaced at any time.
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Carrier } from './carrier.js';
import { blockOf, EVEN_LINKS, PORT_BLOCKS, REREAD_MS, readLinks, SITES, siteOf, writeLinks } from './plan.js';
import type { Note } from './post.js';

const POST = fileURLToPath(new URL('post.ts', import.meta.url));

async function startPost(site: number): Promise<ChildProcess> {
  const post = spawn('unshare', ['--net', process.execPath, ...process.execArgv, POST, String(site)], {
    stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
  });
  post.once('exit', () => {
    console.error(`The network of site ${site} has ended.`);
    process.exit(1);
  });
  await once(post, 'message');
  return post;
}

function socketOf(handle: unknown): Socket {
  const options = { handle, allowHalfOpen: true, readable: true, writable: true, pauseOnCreate: true };
  return new Socket(options as SocketConstructorOpts).on('error', () => undefined);
}

/** Has each caller's port dialled at the site that owns it, and joins the two sockets by a carrier. */
function connectCalls(posts: readonly ChildProcess[], carriers: ReadonlyMap<number, Carrier>): void {
  const callers = new Map<number, { socket: Socket; site: number; port: number }>();
  let calls = 0;
  for (const [site, post] of posts.entries()) {
    post.on('message', ({ id, port }: Note, handle) => {
      if (id === undefined) {
        if (!handle) return;
        callers.set(++calls, { socket: socketOf(handle), site, port });
        posts[siteOf(port)].send({ id: calls, port });
        return;
      }
      const caller = callers.get(id);
      callers.delete(id);
      if (!handle) return void caller.socket.destroy();
      const [callee, carrier] = [socketOf(handle), carriers.get(blockOf(caller.port))];
      carrier.carry(caller.socket, callee, caller.site, site);
      carrier.carry(callee, caller.socket, site, caller.site);
    });
  }
}

if (spawnSync('unshare', ['--net', 'ip', 'link', 'set', 'lo', 'up']).status !== 0) {
  console.error('The sites are network namespaces, which take Linux, root, util-linux and iproute2.');
  process.exit(2);
}
const directory = mkdtempSync(join(tmpdir(), 'rdcds-sites-'));
process.on('exit', () => rmSync(directory, { recursive: true, force: true, maxRetries: 5 }));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
writeLinks(directory, EVEN_LINKS);

const carriers = new Map(Object.values(PORT_BLOCKS).map((block) => [block, new Carrier(EVEN_LINKS)]));
setInterval(() => {
  for (const carrier of carriers.values()) carrier.step();
}, 1);
setInterval(() => {
  const links = readLinks(directory);
  for (const carrier of carriers.values()) carrier.setLinks(links);
}, REREAD_MS);

const posts = await Promise.all(SITES.map(startPost));
connectCalls(posts, carriers);

// What runs at a site is killed when its parent ends, so that no server outlives a run that was interrupted.
const at = join(directory, 'at');
const script = [
  '#!/bin/bash',
  `posts=(${posts.map(({ pid }) => pid).join(' ')})`,
  `exec nsenter --net --target "\${posts[$1]}" setpriv --pdeathsig TERM "\${@:2}"`,
];
writeFileSync(at, `${script.join('\n')}\n`, { mode: 0o755 });
const env = { ...process.env, SITES: directory };
const [status] = await once(spawn(at, ['0', ...process.argv.slice(2)], { stdio: 'inherit', env }), 'exit');
process.exit(status ?? 1);
