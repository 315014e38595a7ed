import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { connect as connectSocket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { connect, type Store } from '@rdcds/client';
import { eventually } from './eventually.js';
import { reservePorts } from './ports.js';

export const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));
/** The smallest shape with secrecy and a node to spare. It starts faster than the default. */
export const SMALL_SHAPE = '--nodes 3 --read-threshold 2 --storage-factor 1 --constrained 0'.split(' ');

export interface ClusterOptions {
  /** Passed to `rdcds init`. */
  flags?: string[];
  /** Short epochs make expiry and clean-up quick. */
  epochMs?: number;
  /** Merged into every node's config. */
  nodeConfig?: Record<string, unknown>;
  /** The command that runs `init`, if not this tree's. */
  cli?: string;
}

const ZERO_LANE = Buffer.alloc(128);

const running = new Set<ChildProcess>();
process.once('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});

export function readJson(path: string) {
  return JSON.parse(readFileSync(path, 'utf8'));
}

export function patchJson(path: string, fields: Record<string, unknown>): void {
  writeFileSync(`${path}.new`, JSON.stringify({ ...readJson(path), ...fields }), { mode: 0o600 });
  renameSync(`${path}.new`, path);
}

/** Real node processes on real disks and sockets. Nodes are numbered from 1. */
export class TestCluster {
  readonly nodes: number[];
  private readonly processes = new Map<number, ChildProcess>();
  private readonly stores: Store[] = [];

  /** Initialised, with no node running. */
  static async create({
    flags = [],
    epochMs = 300,
    nodeConfig = {},
    cli = CLI,
  }: ClusterOptions = {}): Promise<TestCluster> {
    const root = await mkdtemp(join(tmpdir(), 'rdcds-test-'));
    const ports = await reservePorts();
    const init = [cli, 'init', join(root, 'cluster'), '--base-port', String(ports.base), ...flags];
    await promisify(execFile)(process.execPath, init);
    const cluster = new TestCluster(root, ports);
    patchJson(cluster.clientConfig, { epochMs });
    for (const node of cluster.nodes) patchJson(cluster.nodeConfig(node), { epochMs, ...nodeConfig });
    return cluster;
  }

  /** Running, with a leader. */
  static async start(options?: ClusterOptions): Promise<TestCluster> {
    const cluster = await TestCluster.create(options);
    await cluster.heal();
    return cluster;
  }

  private constructor(
    /** A scratch directory, removed with the cluster. */
    readonly root: string,
    private readonly ports: { base: number; release(): void },
  ) {
    this.nodes = readJson(this.clientConfig).nodes.map((_: unknown, index: number) => index + 1);
  }

  get dir(): string {
    return join(this.root, 'cluster');
  }

  get clientConfig(): string {
    return join(this.dir, 'client.json');
  }

  nodeConfig(node: number): string {
    return join(this.dir, `node-${node}`, 'node.json');
  }

  dataDir(node: number): string {
    return join(this.dir, `node-${node}`, 'data');
  }

  port(node: number): number {
    return this.ports.base + node - 1;
  }

  /** Undefined if the node is not running. */
  pid(node: number): number | undefined {
    return this.processes.get(node)?.pid;
  }

  /** All that the node has printed, over all its runs. */
  log(node: number): string {
    return readFileSync(this.logPath(node), 'utf8');
  }

  /** A node's files of shares. Small shares lie in its database instead. */
  shareFiles(node: number): string[] {
    const root = join(this.dataDir(node), 'blobs');
    return readdirSync(root, { recursive: true, encoding: 'utf8' })
      .filter((name) => /\d$/.test(name))
      .map((name) => join(root, name))
      .filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
  }

  /** The bytes in those, without the zeros of holes and padding. */
  fileBytes(node: number): number {
    let lanes = 0;
    for (const path of this.shareFiles(node)) {
      const bytes = readUnlessGone(path);
      for (let at = 0; at < bytes.length; at += ZERO_LANE.length)
        if (ZERO_LANE.compare(bytes, at, Math.min(at + ZERO_LANE.length, bytes.length))) lanes++;
    }
    return lanes * ZERO_LANE.length;
  }

  /** A client that is closed with the cluster. `fields` are merged into its config. */
  async connect(fields: Record<string, unknown> = {}): Promise<Store> {
    const store = await connect({ ...readJson(this.clientConfig), ...fields });
    this.stores.push(store);
    return store;
  }

  /** Resolves once it listens. `wrapper` is a command that must `exec` the node. */
  async startNode(
    node: number,
    { flags = [] as string[], nodeFlags = [] as string[], wrapper = [] as string[], cli = CLI } = {},
  ) {
    const log = openSync(this.logPath(node), 'a');
    const [command, ...args] = [
      ...wrapper,
      process.execPath,
      ...nodeFlags,
      cli,
      'node',
      '--config',
      this.nodeConfig(node),
      ...flags,
    ];
    // A node ends when this channel does, so none outlives a test run that was killed.
    const child = spawn(command, args, { stdio: ['ignore', log, log, 'ipc'] });
    closeSync(log);
    running.add(child);
    this.processes.set(node, child);
    child.once('exit', () => {
      running.delete(child);
      this.processes.delete(node);
    });
    await eventually(async () => running.has(child) && (await reach(this.port(node))));
    if (running.has(child)) return;
    throw new Error(`node ${node} did not start (${child.signalCode ?? child.exitCode}):\n${this.log(node)}`);
  }

  /** Resolves to the node's exit status, or the signal that ended it. Call it while the node runs. */
  async exit(node: number): Promise<number | string> {
    const [status, signal] = await once(this.processes.get(node) as ChildProcess, 'exit');
    return status ?? signal;
  }

  signal(node: number, signal: NodeJS.Signals): void {
    this.processes.get(node)?.kill(signal);
  }

  /** With SIGKILL. */
  async kill(...nodes: number[]): Promise<void> {
    const children = nodes.flatMap((node) => this.processes.get(node) ?? []);
    await Promise.all(children.map((child) => child.kill('SIGKILL') && once(child, 'exit')));
  }

  /** Kills a node and empties its disk. */
  async wipe(node: number): Promise<void> {
    await this.kill(node);
    await rm(this.dataDir(node), { recursive: true });
  }

  /** Starts or thaws every node, and waits until each is up and there is a leader. */
  async heal(): Promise<void> {
    await Promise.all(
      this.nodes.map((node) => (this.pid(node) ? this.signal(node, 'SIGCONT') : this.startNode(node))),
    );
    const probe = await connect(this.clientConfig);
    try {
      await eventually(async () => {
        const status = await probe.status();
        if (status.leader === null || status.nodes.some(({ up }) => !up))
          throw new Error(JSON.stringify(status));
      });
    } finally {
      await probe.close();
    }
    // A client hears of a node's return by its next probe, which a status brings forward.
    await Promise.all(this.stores.map((store) => store.status().catch(() => undefined)));
  }

  /** Closes every client so far. */
  async disconnect(): Promise<void> {
    await Promise.all(this.stores.splice(0).map((store) => store.close()));
  }

  async stop(): Promise<void> {
    await this.disconnect();
    await this.kill(...this.nodes);
    this.ports.release();
    await rm(this.root, { recursive: true, force: true });
  }

  private logPath(node: number): string {
    return join(this.root, `node-${node}.log`);
  }
}

function readUnlessGone(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
    return Buffer.alloc(0);
  }
}

async function reach(port: number): Promise<void> {
  const socket = connectSocket(port, '127.0.0.1');
  await once(socket, 'connect');
  socket.destroy();
}
