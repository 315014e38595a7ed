import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { type IncomingMessage, request } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { deriveToken, hashToken } from '@rdcds/protocol';
import { CLI, patchJson, readJson, type TestCluster } from '../harness/cluster.js';

/** A console's server, asked as its page asks. Unlike `fetch`, this can send any header. */
export class ConsoleSite {
  readonly origin: string;
  readonly token: string;

  /** Runs a real `rdcds console`. */
  static async start(config: string): Promise<ConsoleSite> {
    // It ends when this channel does, so none outlives a test run that was killed.
    const child = spawn(process.execPath, [CLI, 'console', '--port', '0', '--config', config], {
      stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
    });
    const exit = once(child, 'exit');
    const [line] = await Promise.race([once(child.stdout, 'data'), exit]);
    return new ConsoleSite(String(line).trim(), () => {
      child.kill();
      return exit;
    });
  }

  constructor(
    readonly url: string,
    readonly stop?: () => Promise<unknown>,
  ) {
    this.origin = new URL(url).origin;
    this.token = new URL(url).searchParams.get('token');
  }

  /** The caller sends the body, and ends it. */
  open(method: string, path: string, headers: object = { authorization: `Bearer ${this.token}` }) {
    const outgoing = request(this.origin + path, { method, headers: { ...headers }, agent: false });
    const answer = once(outgoing, 'response').then(([incoming]) => incoming as IncomingMessage);
    return { outgoing, answer };
  }

  async send(method: string, path: string, headers?: object, body?: Uint8Array | string) {
    const { outgoing, answer } = this.open(method, path, headers);
    outgoing.end(body);
    const incoming = await answer;
    return { status: incoming.statusCode, headers: incoming.headers, bytes: await buffer(incoming) };
  }

  /** Rejects with the refusal. */
  async ask(method: string, route: string, query: object = {}, body?: Uint8Array | string) {
    const { status, bytes } = await this.send(
      method,
      `/api/${route}?${new URLSearchParams({ ...query })}`,
      undefined,
      body,
    );
    const answer = JSON.parse(String(bytes));
    if (status !== 200) throw Object.assign(new Error(answer.error.message), answer.error, { status });
    return answer;
  }

  async download(key: string) {
    return this.send('GET', (await this.ask('POST', 'download', { key })).url, {});
  }
}

/** Gives the path of a config with a new credential. Nodes that start afterwards accept it. */
export function grant(cluster: TestCluster, role: string, prefix = ''): string {
  const config = { ...readJson(cluster.clientConfig), secret: randomBytes(32).toString('base64url') };
  const name = `${role}-${prefix.length}`;
  for (const node of cluster.nodes) {
    const tokenHash = hashToken(deriveToken(config.secret, config.cluster, node - 1));
    const { credentials } = readJson(cluster.nodeConfig(node));
    patchJson(cluster.nodeConfig(node), { credentials: [...credentials, { name, role, prefix, tokenHash }] });
  }
  const path = join(cluster.root, `${name}.json`);
  writeFileSync(path, JSON.stringify(config), { mode: 0o600 });
  return path;
}
