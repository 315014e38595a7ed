// The released commits, whose data must open for good, and how to run one beside this tree.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { Store } from '@rdcds/client';
import { LATEST_FORMAT } from '@rdcds/protocol';
import manifest from '../../package.json' with { type: 'json' };

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export interface Ended {
  status: number | null;
  stdout: Buffer;
  stderr: string;
}

/** The built programs of one version. */
export class Release {
  readonly directory: string;
  readonly cli: string;

  constructor(
    readonly version: string,
    /** The newest format that the release knows. */
    readonly format: number,
    /** Undefined for this tree. */
    readonly commit?: string,
  ) {
    this.directory = commit ? join(ROOT, '.releases', commit) : ROOT;
    this.cli = join(this.directory, 'dist', 'cli.js');
  }

  load(path: string) {
    return import(pathToFileURL(join(this.directory, path)).href);
  }

  async connect(configPath: string): Promise<Store> {
    return (await this.load('dist/client.js')).connect(configPath);
  }

  async run(args: string[], input: Uint8Array | string = ''): Promise<Ended> {
    const child = spawn(process.execPath, [this.cli, ...args]);
    // A command that is refused ends without reading.
    child.stdin.on('error', () => {}).end(input);
    const [stdout, stderr, [status]] = await Promise.all([
      buffer(child.stdout),
      text(child.stderr),
      once(child, 'exit'),
    ]);
    return { status, stdout, stderr };
  }

  /** Runs a command that must succeed, and resolves to its output. */
  async ok(args: string[], input?: Uint8Array | string): Promise<Buffer> {
    const { status, stdout, stderr } = await this.run(args, input);
    if (status === 0) return stdout;
    throw new Error(`rdcds ${args.join(' ')} of ${this.version} ended with ${status}: ${stderr}${stdout}`);
  }

  /** Builds the release from the Git history, with the dependencies that its own lock file names. */
  build(): void {
    const { commit, directory: cwd } = this;
    const stamp = join(cwd, '.built');
    if (!commit || existsSync(stamp)) return;
    if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT }).status !== 0) {
      throw new Error(
        `Release ${this.version} is built from commit ${commit}, which this checkout lacks. ` +
          'It needs the whole Git history: in a shallow clone, run `git fetch --unshallow`.',
      );
    }
    rmSync(cwd, { recursive: true, force: true });
    mkdirSync(cwd, { recursive: true });
    const input = execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 2 ** 28 });
    execFileSync('tar', ['-x'], { cwd, input });
    execFileSync('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'], { cwd });
    execFileSync(process.execPath, ['scripts/build.js', '--no-types'], { cwd });
    writeFileSync(stamp, '');
  }
}

export const FIRST = new Release('0.1.0', 1, '8c77e2e9a764f726538fc1e93f9cef660c7b0c06');
/** The one release whose nodes and clients can run beside this tree's. */
export const PREVIOUS = new Release('0.2.0', 2, 'd59bccb1bf1591beeda4831690a5bfaccf251efe');
export const RELEASES = [FIRST, PREVIOUS];

export const CURRENT = new Release(manifest.version, LATEST_FORMAT);
