import { createServer, type Server } from 'node:net';

// Below the ephemeral range, so that no outgoing connection takes the port of a node that is down.
const FIRST_PORT = 10_000;
const BLOCKS = 500;
const BLOCK_PORTS = 40;

function listen(port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer().once('error', () => resolve(undefined));
    server.listen(port, '127.0.0.1', () => resolve(server.unref()));
  });
}

/** Reserves 39 consecutive ports against other tests, by holding the one before them. */
export async function reservePorts(): Promise<{ base: number; release(): void }> {
  for (;;) {
    const first = FIRST_PORT + BLOCK_PORTS * Math.floor(Math.random() * BLOCKS);
    const holder = await listen(first);
    // To try the ports of another test's block could take one from a node that is about to start.
    if (!holder) continue;
    const servers = await Promise.all(
      Array.from({ length: BLOCK_PORTS - 1 }, (_, index) => listen(first + 1 + index)),
    );
    await Promise.all(servers.map((server) => server && new Promise((done) => server.close(done))));
    if (servers.every(Boolean)) return { base: first + 1, release: () => holder.close() };
    holder.close();
  }
}
