// The emulated network, as a program that `with-sites.ts` has started sees it.
import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { type Link, REREAD_MS, writeLinks } from './plan.js';

export class Sites {
  private readonly servers: ChildProcess[] = [];
  private isStopping = false;

  constructor(private readonly directory: string) {}

  /** Makes a folder that is removed with the network. */
  folder(name: string): string {
    const path = join(this.directory, name);
    mkdirSync(path, { recursive: true });
    return path;
  }

  /** Resolves once the links are in force. */
  async setLinks(links: readonly Link[]): Promise<void> {
    writeLinks(this.directory, links);
    await sleep(3 * REREAD_MS);
  }

  /** Resolves to what the command prints. */
  async run(site: number, command: readonly string[]): Promise<string> {
    const env = { PATH: process.env.PATH };
    return (await promisify(execFile)(join(this.directory, 'at'), [String(site), ...command], { env }))
      .stdout;
  }

  /** Starts a server, with none of this process's settings. If it ends early, so does the run, whose figures would be false. */
  serve(site: number, command: readonly string[], env: NodeJS.ProcessEnv = {}): void {
    const logPath = join(this.folder('logs'), String(this.servers.length));
    const log = openSync(logPath, 'a');
    const server = spawn(join(this.directory, 'at'), [String(site), ...command], {
      env: { PATH: process.env.PATH, ...env },
      stdio: ['ignore', log, log],
    });
    closeSync(log);
    this.servers.push(server);
    server.once('exit', () => {
      if (this.isStopping) return;
      throw new Error(
        `${command.join(' ')} ended at site ${site}:\n${readFileSync(logPath, 'utf8').slice(-2000)}`,
      );
    });
  }

  async stopServers(): Promise<void> {
    this.isStopping = true;
    await Promise.all(this.servers.map((server) => server.kill('SIGKILL') && once(server, 'exit')));
  }
}
