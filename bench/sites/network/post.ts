// Runs inside one site's network namespace. It takes the connections that are meant for other sites, makes those that
// other sites ask for, and hands their sockets to the emulator.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer, Socket } from 'node:net';
import { PORT_BLOCKS, SITES } from './plan.js';

/** With only a `port`, a caller at this site wants it. With an `id`, the post is asked to dial, or has done so. */
export interface Note {
  id?: number;
  port?: number;
}

/** The bare handle is sent, since Node would start to read from a socket, and lose those bytes. */
function handOver(note: Note, socket: Socket): void {
  process.send(note, (socket as Socket & { _handle: Socket })._handle, () => socket.destroy());
}

const ownSite = Number(process.argv[2]);
execFileSync('ip', ['link', 'set', 'lo', 'up']);
// Loopback's buffers would otherwise hide megabytes that a real link does not hold. The setting is this namespace's own.
for (const name of ['tcp_rmem', 'tcp_wmem'])
  writeFileSync(`/proc/sys/net/ipv4/${name}`, '4096 131072 262144');

for (const block of Object.values(PORT_BLOCKS)) {
  for (const port of SITES.filter((site) => site !== ownSite).map((site) => block + site)) {
    const server = createServer({ pauseOnConnect: true }, (socket) => handOver({ port }, socket));
    await once(server.listen(port, '127.0.0.1'), 'listening');
  }
}
process.on('message', ({ id, port }: Note) => {
  const socket = new Socket().pause().connect(port, '127.0.0.1');
  socket.on('connect', () => handOver({ id }, socket)).on('error', () => process.send({ id }));
});
process.on('disconnect', () => process.exit());
process.send({});
