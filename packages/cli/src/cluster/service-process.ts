import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname } from 'node:path';
import { bindingOf, type Endpoint, showEndpoint } from '@rdcds/platform';
import { RdcdsError, systemCodeOf } from '@rdcds/protocol';
import { wrongCall } from '../terminal/failure.js';

const STOP_GRACE_MS = 10_000;
const KEPT_ERROR_CHARACTERS = 2000;

export interface Service {
  /** Capitalised, such as "Node 3", since messages start with it. */
  name: string;
  /** The arguments of the `rdcds` command that runs it. */
  args: string[];
  url: string;
  log: string;
}

/** A node, the keeper, the gateway or the console under `up`, with its log in a file. */
export class ServiceProcess {
  /** Resolves once it is listening. */
  readonly ready: Promise<void>;
  /** Resolves when the process ends, to a sentence that says why. */
  readonly ended: Promise<string>;
  /** The console's URL is replaced, once it is ready, by one that has its token. */
  url: string;
  private readonly child: ChildProcess;

  constructor(readonly service: Service) {
    this.url = service.url;
    mkdirSync(dirname(service.log), { recursive: true });
    const log = openSync(service.log, 'a', 0o600);
    const args = [process.argv[1] ?? '', ...service.args];
    this.child = spawn(process.execPath, args, { stdio: ['ignore', log, 'pipe', 'ipc'] });
    closeSync(log);

    let errors = '';
    this.child.stderr?.setEncoding('utf8').on('data', (text: string) => {
      errors = (errors + text).slice(-KEPT_ERROR_CHARACTERS);
    });
    this.ended = new Promise((resolve) => {
      this.child.on('error', (error) => resolve(error.message));
      this.child.on('close', (status, signal) => {
        const complaint = status ? [...errors.matchAll(/^rdcds: (.*)$/gm)].at(-1)?.[1] : undefined;
        resolve(complaint ?? (signal ? `It was killed by ${signal}.` : `Its exit status was ${status}.`));
      });
    });
    this.ready = new Promise((resolve, reject) => {
      this.child.once('message', (message) => {
        if (typeof message === 'object' && 'url' in message) this.url = String(message.url);
        resolve();
      });
      this.ended.then((reason) =>
        reject(new RdcdsError('UNAVAILABLE', `${service.name} did not start. ${reason}`)),
      );
    });
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  async stop(): Promise<void> {
    this.child.kill('SIGTERM');
    // A stopped process handles SIGTERM only once it is continued.
    if (process.platform !== 'win32') this.child.kill('SIGCONT');
    const deadline = setTimeout(() => this.child.kill('SIGKILL'), STOP_GRACE_MS);
    await this.ended;
    clearTimeout(deadline);
  }
}

export async function requireFree(endpoint: Endpoint, advice: string): Promise<void> {
  const server = createServer();
  try {
    await once(server.listen(bindingOf(endpoint)), 'listening');
  } catch (error) {
    const code = systemCodeOf(error);
    const problem = code === 'EADDRINUSE' ? `the port is in use. ${advice}` : `${code}.`;
    throw wrongCall(`Cannot listen on ${showEndpoint(endpoint)}: ${problem}`);
  }
  await new Promise((resolve) => server.close(resolve));
}
