import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Authority } from '../../packages/cli/src/tls/authority.js';
import { CLI, readJson, type TestCluster } from './cluster.js';
import { reservePorts } from './ports.js';
import type { S3Access } from './s3-client.js';

interface GatewayOptions {
  /** A client config, if not the cluster's own, or the path of one. */
  config?: object | string;
  tls?: boolean;
}

/** A real `rdcds s3`. Its files lie in the cluster's scratch directory. */
export class GatewayProcess {
  private child: ChildProcess | undefined;

  static async start(
    cluster: TestCluster,
    { config = readJson(cluster.clientConfig), tls = false }: GatewayOptions = {},
  ): Promise<GatewayProcess> {
    const folder = mkdtempSync(join(cluster.root, 'gateway-'));
    const write = (name: string, text: string): string => {
      writeFileSync(join(folder, name), text, { mode: 0o600 });
      return join(folder, name);
    };
    const ports = await reservePorts();
    const configFlags = [
      '--config',
      typeof config === 'string' ? config : write('client.json', JSON.stringify(config)),
    ];
    const args = ['s3', '--port', String(ports.base), ...configFlags];
    const keys = await promisify(execFile)(process.execPath, [CLI, 's3-key', '--json', ...configFlags]);
    const access = {
      ...JSON.parse(keys.stdout),
      endpoint: `http${tls ? 's' : ''}://127.0.0.1:${ports.base}`,
    };
    if (tls) {
      const authority = await Authority.create('gateway');
      const identity = write('gateway.pem', (await authority.issue(['localhost'])).pem);
      args.push('--tls-cert', identity, '--tls-key', identity);
      access.caFile = write('ca.crt', authority.certificatePem);
    }
    const gateway = new GatewayProcess(access, args, join(folder, 'log'), ports.release);
    await gateway.restart();
    return gateway;
  }

  private constructor(
    readonly access: S3Access,
    private readonly args: string[],
    private readonly logPath: string,
    private readonly releasePort: () => void,
  ) {}

  /** Undefined if it is not running. */
  get pid(): number | undefined {
    return this.child?.pid;
  }

  /** All that it has printed, over all its runs. */
  log(): string {
    return readFileSync(this.logPath, 'utf8');
  }

  /** Kills it with SIGKILL if it runs, and resolves once a new one listens on the same port. */
  async restart(): Promise<void> {
    await this.kill();
    const log = openSync(this.logPath, 'a');
    // It ends when this channel does, so none outlives a test run that was killed.
    const child = spawn(process.execPath, [CLI, ...this.args], { stdio: ['ignore', log, log, 'ipc'] });
    closeSync(log);
    this.child = child;
    await new Promise((resolve, reject) => {
      child.once('message', resolve).once('exit', () => {
        this.child = undefined;
        reject(new Error(`the gateway did not start:\n${this.log()}`));
      });
    });
  }

  async stop(): Promise<void> {
    await this.kill();
    this.releasePort();
  }

  private async kill(): Promise<void> {
    if (this.child?.kill('SIGKILL')) await once(this.child, 'exit');
  }
}
