import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Store } from '@rdcds/client';
import { eventually } from '../../harness/eventually.js';
import { reservePorts } from '../../harness/ports.js';
import type { S3Access } from '../../harness/s3-client.js';

export const REPOSITORY = fileURLToPath(new URL('../../..', import.meta.url));
export const NODES = [1, 2, 3, 4, 5, 6, 7];
/** Built by `build-image.ts`. */
export const TEST_IMAGE = 'rdcds-test';

interface RunOptions {
  env?: Record<string, string>;
  input?: Uint8Array | string;
}

/** Gives the standard output. If the command fails, the error has its standard error. */
export function docker(args: string[], { env, input }: RunOptions = {}): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const options = { cwd: REPOSITORY, env: { ...process.env, ...env }, maxBuffer: 2 ** 26 };
    const child = execFile('docker', args, { ...options, encoding: 'buffer' }, (error, stdout) =>
      error ? reject(error) : resolve(stdout),
    );
    // A command that has failed reads no input, and its own error says more.
    child.stdin.on('error', () => {}).end(input);
  });
}

/** Waits until every node is up, and gives the leader. */
export function whenWhole(store: Store): Promise<number> {
  return eventually(async () => {
    const status = await store.status();
    if (status.leader === null || status.nodes.some(({ up }) => !up)) throw new Error(JSON.stringify(status));
    return status.leader;
  }, 90_000);
}

/** A Compose project with a name and ports of its own, so that it leaves the user's cluster alone. */
export class ComposeProject {
  readonly name = `rdcds-test-${randomBytes(4).toString('hex')}`;
  readonly env: Record<string, string>;
  files = ['docker-compose.yml'];

  static async create(): Promise<ComposeProject> {
    return new ComposeProject(await mkdtemp(join(tmpdir(), 'rdcds-compose-')), await reservePorts());
  }

  private constructor(
    readonly scratch: string,
    private readonly ports: { base: number; release(): void },
  ) {
    const prefix = String(this.port(0) / 10);
    // Only a test that needs the console pays for it.
    this.env = {
      RDCDS_IMAGE: TEST_IMAGE,
      RDCDS_PORT_PREFIX: prefix,
      RDCDS_QUOTA: '1GiB',
      RDCDS_CONSOLE: '0',
    };
  }

  /** Node 0 is the gateway, and 9 the console. The gateway's port is the first free one of the reserved that ends in 0. */
  port(node: number): number {
    return this.ports.base + 9 + node;
  }

  container(node: number): string {
    return `${this.name}-node-${node}-1`;
  }

  compose(args: string[], input?: Uint8Array | string): Promise<Buffer> {
    const files = this.files.flatMap((file) => ['--file', file]);
    return docker(['compose', '--project-name', this.name, ...files, ...args], { env: this.env, input });
  }

  async inspectNodes() {
    return JSON.parse(String(await docker(['inspect', ...NODES.map((node) => this.container(node))])));
  }

  /** The manual's one command for an SDK on the host. */
  async copyHostConfig(): Promise<string> {
    const path = join(this.scratch, 'compose-client.json');
    await this.compose(['cp', 'admin:/cluster/host.json', path]);
    return path;
  }

  /** With the keys from the manual's command. */
  async gatewayAccess(): Promise<S3Access> {
    const keys = await this.compose(['exec', '-T', 's3', 'rdcds', 's3-key', '--json']);
    const { accessKeyId, secretAccessKey } = JSON.parse(String(keys));
    return { endpoint: `http://127.0.0.1:${this.port(0)}`, accessKeyId, secretAccessKey };
  }

  async remove(): Promise<void> {
    await this.compose(['down', '--volumes', '--remove-orphans', '--timeout', '0']);
    this.ports.release();
    await rm(this.scratch, { recursive: true, force: true });
  }
}
