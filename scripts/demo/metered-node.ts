import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer, type Server } from 'node:net';
import { pipeline } from 'node:stream';

export const HOST = '127.0.0.1';

/** A node process, and in front of it a TCP proxy that counts every byte to and from clients. */
export class MeteredNode {
  bytes = 0;
  private running: { child: ChildProcess; proxy: Server } | undefined;

  constructor(
    private readonly command: string[],
    private readonly port: number,
    private readonly proxyPort: number,
  ) {}

  async start(): Promise<void> {
    const child = spawn(process.execPath, this.command, { stdio: ['ignore', 'ignore', 'inherit', 'ipc'] });
    const proxy = createServer({ noDelay: true }, (client) => {
      const node = connect({ host: HOST, port: this.port, noDelay: true });
      for (const socket of [client, node]) socket.on('data', (chunk) => (this.bytes += chunk.length));
      pipeline(client, node, client, () => {});
    });
    this.running = { child, proxy };
    await new Promise((resolve, reject) => {
      child.once('message', resolve).once('exit', () => reject(new Error('A node did not start.')));
    });
    await once(proxy.listen(this.proxyPort, HOST), 'listening');
  }

  /** The proxy goes too, so that clients see a refused connection, as they would without it. */
  async kill(): Promise<void> {
    const { child, proxy } = this.running ?? {};
    this.running = undefined;
    proxy?.close();
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  }
}
