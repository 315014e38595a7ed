import { spawn } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterAll, expect } from 'vitest';
import { succeeds } from '../harness/installed.js';
import { reservePorts } from '../harness/ports.js';

export const CLI = resolve('dist/cli.js');

export const polled = (probe) => expect.poll(probe, { timeout: 30_000, interval: 100 });

export { succeeds };
export const hasTerminals = succeeds('script', '-qec', 'true', '/dev/null');

/** The port before the nodes' is free too, for the gateway. */
export async function freePortFlags() {
  return ['--base-port', String((await reservePorts()).base + 1)];
}

/** A directory to run the command in as a user would. It and its processes go when the file's tests end. */
export class Sandbox {
  readonly directory = mkdtempSync(join(tmpdir(), 'rdcds-cli-'));
  private readonly running = new Set();

  constructor(private readonly cli = CLI) {
    afterAll(async () => {
      await Promise.all([...this.running].map((process) => process.stop()));
      rmSync(this.directory, { recursive: true, force: true });
    });
  }

  path(...parts) {
    return join(this.directory, ...parts);
  }

  spawn(program, args, env = {}) {
    const { RDCDS_CONFIG: _, ...inherited } = process.env;
    const child = spawn(program, args, { cwd: this.directory, env: { ...inherited, ...env } });
    const [out, err] = [[], []];
    child.stdin.on('error', () => {});
    child.stdout.on('data', (chunk) => out.push(chunk));
    child.stderr.on('data', (chunk) => err.push(chunk));
    const output = () => {
      const bytes = Buffer.concat(out);
      return { bytes, stdout: bytes.toString(), stderr: Buffer.concat(err).toString() };
    };
    const ended = new Promise((done) =>
      child.on('close', (status, signal) => done({ status, signal, ...output() })),
    );
    const started = {
      child,
      output,
      ended,
      stop(signal = 'SIGTERM') {
        child.kill(signal);
        return ended;
      },
    };
    this.running.add(started);
    return started;
  }

  start(...args) {
    return this.spawn(process.execPath, [this.cli, ...args]);
  }

  run(args, { input = '', env = {} } = {}) {
    const { child, ended } = this.spawn(process.execPath, [this.cli, ...args], env);
    child.stdin.end(input);
    return ended;
  }

  /** Runs a command that must succeed. */
  async ok(args, options = {}) {
    const result = await this.run(args, options);
    expect(result.status, result.stderr || result.stdout).toBe(0);
    return result;
  }

  async json(args, options = {}) {
    return JSON.parse((await this.ok([...args, '--json'], options)).stdout);
  }

  /** Runs a command that must fail with one line and no data, and returns that line. */
  async refused(status, args, options = {}) {
    const result = await this.run(args, options);
    expect(result).toMatchObject({
      status,
      stdout: '',
      stderr: expect.stringMatching(/^rdcds: \P{Cc}+\n$/u),
    });
    return result.stderr;
  }

  /** Each node reloads its credentials in its own time, so one call that succeeds says nothing of the others. */
  async untilEveryNodeAccepts(config) {
    await polled(async () => {
      const { stdout } = await this.run(['status', '--json', '--config', config]);
      return JSON.parse(stdout).nodes?.every((node) => node.up);
    }).toBe(true);
  }

  /** The script has `rdcds`, and for `exec` its parts $NODE and $CLI. `wrapper` is a command that runs bash. */
  startShell(script, wrapper = []) {
    const prelude = `set -o pipefail; rdcds() { "$NODE" "$CLI" "$@"; }`;
    const [program, ...args] = [...wrapper, 'bash', '--norc', '-c', `${prelude}\n${script}`];
    return this.spawn(program, args, { NODE: process.execPath, CLI: this.cli });
  }

  /**
   * Runs the command until `condition`, a JavaScript expression with `fs`, holds in it, and freezes it there.
   * It is tried on every turn of the event loop, so no transfer slips past. SIGCONT lets the command go on.
   */
  async frozenWhen(condition, words) {
    writeFileSync(
      this.path('freeze.cjs'),
      `const fs = require('fs');
       const holds = () => { try { return ${condition}; } catch { return false; } };
       (function watch() { holds() ? process.kill(process.pid, 'SIGSTOP') : setImmediate(watch); })();`,
    );
    const started = this.startShell(`umask 022; ulimit -c 0; exec "$NODE" -r ./freeze.cjs "$CLI" ${words}`);
    await polled(() => readFileSync(`/proc/${started.child.pid}/stat`, 'utf8')).toMatch(/\) T /);
    return started;
  }

  /** The script's descriptors are a terminal, which hangs up when this process is killed. */
  startOnTerminal(script) {
    return this.spawn('script', ['-qec', script, '/dev/null'], {
      NODE: process.execPath,
      CLI: this.cli,
      SHELL: '/bin/bash',
    });
  }

  shell(script, wrapper = []) {
    const { child, ended } = this.startShell(script, wrapper);
    child.stdin.end();
    return ended;
  }

  /** Starts `rdcds up`, and waits until it says that the cluster is. */
  up(...args) {
    return this.untilUp(this.start('up', ...args));
  }

  async untilUp(up) {
    const isUp = () => up.output().stderr.includes('The cluster is up');
    await Promise.race([up.ended, new Promise((done) => up.child.stderr.on('data', () => isUp() && done()))]);
    expect(up.output().stderr).toContain('The cluster is up');
    return { ...up, pids: [...up.output().stdout.matchAll(/pid (\d+)/g)].map(([, pid]) => Number(pid)) };
  }
}

export type Up = Awaited<ReturnType<Sandbox['up']>>;
