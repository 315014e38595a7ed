// A folder in which Kubernetes' programs run. They are given none of the user's settings, so the only
// cluster that they can reach is one whose kubeconfig a test puts there.
import { execFile } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const REPOSITORY = fileURLToPath(new URL('../../..', import.meta.url));
export const CHART = join(REPOSITORY, 'deploy/chart');

export class Workbench {
  readonly folder: string;
  readonly env: Record<string, string>;

  constructor(programs: string[]) {
    const { PATH } = process.env;
    const missing = programs.filter(
      (name) => !PATH.split(delimiter).some((bin) => existsSync(join(bin, name))),
    );
    if (missing.length > 0)
      throw new Error(
        `These tests need ${missing.join(', ')} on the PATH. docs/design/testing.md says where to get them.`,
      );
    this.folder = mkdtempSync(join(tmpdir(), 'rdcds-helm-'));
    this.env = { PATH, HOME: this.folder, KUBECONFIG: this.path('kubeconfig') };
  }

  path(name: string): string {
    return join(this.folder, name);
  }

  /** Gives the standard output. If the program fails, the error's message is its standard error. */
  run(program: string, args: string[], input = ''): Promise<string> {
    return new Promise((resolve, reject) => {
      const options = { cwd: this.folder, env: this.env, maxBuffer: 2 ** 26 };
      const child = execFile(program, args, options, (error, stdout, stderr) =>
        error ? reject(new Error(stderr || error.message)) : resolve(stdout),
      );
      child.stdin.on('error', () => {}).end(input);
    });
  }

  /** With `values` over the one value that every release needs. */
  helm(args: string[], values: object): Promise<string> {
    const text = JSON.stringify({ image: { repository: 'registry.example.com/rdcds' }, ...values });
    return this.run('helm', [...args, '--values=-'], text);
  }

  remove(): void {
    rmSync(this.folder, { recursive: true, force: true });
  }
}
