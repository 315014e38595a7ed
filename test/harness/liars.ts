import { once } from 'node:events';
import { createServer, request as httpRequest, type Server } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { createShape } from '@rdcds/coding';
import { FRAME_CONTENT_TYPE, Layout } from '@rdcds/protocol';
import { onTestFinished } from 'vitest';
import { readJson, type TestCluster } from './cluster.js';
import { type Lie, retell } from './lies.js';

/** A proxy on loopback before each node, through which any of them can be made to lie to clients. */
export class Liars {
  /** They close when the test ends. */
  static async open(cluster: TestCluster): Promise<Liars> {
    const liars = new Liars(cluster);
    await Promise.all(liars.servers.map((server) => once(server.listen(0, '127.0.0.1'), 'listening')));
    onTestFinished(() => {
      for (const server of liars.servers) server.close().closeAllConnections();
    });
    return liars;
  }

  private lies: Record<number, Lie> = {};
  private readonly servers: Server[];

  private constructor(private readonly cluster: TestCluster) {
    this.servers = cluster.nodes.map((node) =>
      createServer((request, response) =>
        this.relay(node, request, response).catch(() => response.destroy()),
      ),
    );
  }

  /** A client's config that leads through them. */
  get config() {
    const nodes = this.servers.map((server) => ({ url: `http://127.0.0.1:${server.address().port}` }));
    return { ...readJson(this.cluster.clientConfig), nodes };
  }

  /** By node, numbered from 1. The others are honest again. */
  tell(lies: Record<number, Lie>): void {
    this.lies = lies;
  }

  private async relay(node: number, request, response): Promise<void> {
    const { url: path, method, headers } = request;
    const body = await buffer(request);
    const onward = httpRequest({ host: '127.0.0.1', port: this.cluster.port(node), path, method, headers });
    const [answer] = await once(onward.end(body), 'response');
    const honest = await buffer(answer);
    const lie = answer.statusCode === 200 && this.lies[node];
    const shape = createShape(readJson(this.cluster.clientConfig).shape);
    const teller = { shape, layout: new Layout(shape), node: node - 1 };
    const told = lie ? retell(lie, teller, path.split('/').at(-1), body, honest) : honest;
    response
      .writeHead(answer.statusCode, { 'content-type': FRAME_CONTENT_TYPE, 'content-length': told.length })
      .end(told);
  }
}
