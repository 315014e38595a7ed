import type { Store } from '@rdcds/client';
import { expect, onTestFinished } from 'vitest';
import { type ClusterOptions, TestCluster } from '../harness/cluster.js';
import { eventually } from '../harness/eventually.js';
import { CURRENT, type Ended, type Release } from './releases.js';

/**
 * A cluster whose nodes may each run a different release, handled as an operator would. It stops when its test ends.
 */
export class MixedCluster {
  private readonly stores: Store[] = [];

  /** Makes a cluster with `release`, and waits until every node is ready on it. */
  static async start(release: Release, options: ClusterOptions = {}): Promise<MixedCluster> {
    const mixed = new MixedCluster(await TestCluster.create({ ...options, cli: release.cli }));
    onTestFinished(async () => {
      await Promise.all(mixed.stores.map((store) => store.close()));
      await mixed.cluster.stop();
    });
    await mixed.start(release, ...mixed.cluster.nodes);
    return mixed;
  }

  private constructor(readonly cluster: TestCluster) {}

  async connect(release: Release, configPath = this.cluster.clientConfig): Promise<Store> {
    const store = await release.connect(configPath);
    this.stores.push(store);
    return store;
  }

  run(release: Release, ...args: string[]): Promise<Ended> {
    return release.run([...args, '--config', this.cluster.clientConfig]);
  }

  async ok(release: Release, ...args: string[]): Promise<string> {
    return String(await release.ok([...args, '--config', this.cluster.clientConfig]));
  }

  /** Resolves once they are ready. */
  async start(release: Release, ...nodes: number[]): Promise<void> {
    await Promise.all(nodes.map((node) => this.cluster.startNode(node, { cli: release.cli })));
    await this.untilReady(...nodes);
  }

  /** With SIGTERM, as a service manager does. */
  async stop(...nodes: number[]): Promise<void> {
    const exits = nodes.map((node) => this.cluster.exit(node));
    for (const node of nodes) this.cluster.signal(node, 'SIGTERM');
    expect(await Promise.all(exits)).toEqual(nodes.map(() => 0));
  }

  async replace(release: Release, ...nodes: number[]): Promise<void> {
    await this.stop(...nodes);
    await this.start(release, ...nodes);
  }

  /** Replaces all nodes at once and runs `upgrade`, for tests of what comes afterwards. */
  async upgrade(): Promise<void> {
    await this.replace(CURRENT, ...this.cluster.nodes);
    await this.ok(CURRENT, 'upgrade');
    const store = await this.connect(CURRENT);
    await eventually(async () => {
      for (const { format } of (await store.status()).nodes) expect(format).toBe(CURRENT.format);
    });
  }

  async isReady(node: number): Promise<boolean> {
    const response = await fetch(`http://127.0.0.1:${this.cluster.port(node)}/ready`);
    await response.arrayBuffer();
    return response.ok;
  }

  async untilReady(...nodes: number[]): Promise<void> {
    for (const node of nodes)
      await eventually(async () => expect(await this.isReady(node), `node ${node} is ready`).toBe(true));
  }

  /** Returns a function that gives what a node has logged since this call. */
  watchLog(node: number): () => string {
    const { length } = this.cluster.log(node);
    return () => this.cluster.log(node).slice(length);
  }
}
